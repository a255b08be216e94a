#ifndef NBDRAID_TOOLS_LAUNCH_ARRIVALS_H_
#define NBDRAID_TOOLS_LAUNCH_ARRIVALS_H_

// The devices that --incremental has been offered since an array last started,
// as links in a folder. Calls need no lock: each adds its own before it looks,
// so the last one sees them all.

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "raid/format/superblock.h"

namespace nbdraid::tools {

// Gives all that have come, with this one.
absl::StatusOr<std::vector<std::string>> NoteArrival(
    const std::string& array, const raid::Uuid& device_uuid,
    const std::string& device);

void ForgetArrivals(const std::string& array);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_ARRIVALS_H_
