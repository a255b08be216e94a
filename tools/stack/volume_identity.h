#ifndef NBDRAID_TOOLS_STACK_VOLUME_IDENTITY_H_
#define NBDRAID_TOOLS_STACK_VOLUME_IDENTITY_H_

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"

namespace nbdraid::tools {

// Tells a file, disk or NBD URI from all others, by what is least likely to
// change with a reboot or a rename. It does not depend on the content, which is
// the clients'. Journals record it, so its form is part of their format.
absl::StatusOr<std::string> VolumeIdentity(const std::string& name);
// The same for a block device, given its folder in sysfs.
std::string DiskIdentity(const std::filesystem::path& disk);

// Something that any later write changes. It is empty for all but regular files
// on local file systems that keep fine times. It may block for a few ticks.
std::string ChangeStamp(const std::string& name);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_VOLUME_IDENTITY_H_
