#ifndef NBDRAID_IO_SYSTEM_HOLDERS_H_
#define NBDRAID_IO_SYSTEM_HOLDERS_H_

#include <sys/stat.h>

#include <optional>
#include <string>

namespace nbdraid::io {

// What /proc and /sys say about a file or a block device.

// Who has it and how to get it back, in words, if that can be seen.
std::optional<std::string> FindHolder(const struct stat& file);

// The path of a loop device that is attached to a regular file.
std::optional<std::string> FindLoopDeviceOver(const struct stat& file);

// The file behind a loop device that shows all of it.
std::optional<std::string> WholeBackingFile(const struct stat& device);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_HOLDERS_H_
