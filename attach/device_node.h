#ifndef NBDRAID_ATTACH_DEVICE_NODE_H_
#define NBDRAID_ATTACH_DEVICE_NODE_H_

#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/device_id.h"
#include "attach/disk_traits.h"
#include "io/system/unique_fd.h"

// A device as the rest of the system sees it, whatever its driver. These calls
// block, some until requests have been served.
namespace nbdraid::attach {

std::string LinkPath(const std::string& name);  // "/dev/nbdraid/md0"

// Makes the link, and lets udev look at the device again.
absl::Status Link(const std::string& name, const DeviceId& id);
// Leaves a link to another device alone.
void Unlink(const std::string& name, const DeviceId& id);

// Whether `path` is the device, a partition of it, or a file on one of those.
bool IsOn(const std::string& path, const DeviceId& id);

// Sets how far the kernel reads ahead, and how much may be dirty.
void TunePageCache(const DeviceId& id, const DiskTraits& traits);

// FailedPrecondition, naming the user, if the device or a partition is mounted
// or open. Nobody can mount it while the result is held.
absl::StatusOr<io::UniqueFd> ClaimUnused(const DeviceId& id);

// Writes out what the kernel has cached for the device, file systems included.
void WriteOut(const DeviceId& id);

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_DEVICE_NODE_H_
