#ifndef NBDRAID_TOOLS_STACK_VOLUME_RECORD_FILE_H_
#define NBDRAID_TOOLS_STACK_VOLUME_RECORD_FILE_H_

#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "raid/start.h"
#include "tools/stack/volume_record.h"

namespace nbdraid::tools {

// The record of the file, disk or NBD URI `volume`, as a small file in the
// state directory: $NBDRAID_STATE_DIR, or /var/lib/nbdraid for root, or nbdraid
// in $XDG_STATE_HOME. `volume_id` is the user's name for the volume, to use
// instead of the identity that we would find. Unless forced, a volume that is
// dirty is refused under any other id than it had then, or none.
absl::StatusOr<std::unique_ptr<VolumeRecordStore>> OpenVolumeRecordFile(
    const std::string& volume, const std::optional<std::string>& volume_id,
    const raid::StartOptions& start = {});

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_VOLUME_RECORD_FILE_H_
