#ifndef NBDRAID_ATTACH_SYSFS_H_
#define NBDRAID_ATTACH_SYSFS_H_

#include <string>

#include "absl/strings/str_cat.h"
#include "attach/device_id.h"

namespace nbdraid::attach {

// Empty if there is no such file.
std::string ReadLine(const std::string& path);

std::string SysfsDirectory(const DeviceId& id);

// Writes a file such as "queue/rotational". The device works without any of
// them, so a refusal is only logged. It may wait for the requests in flight.
void WriteSysfs(const DeviceId& id, const char* file,
                const absl::AlphaNum& value);

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_SYSFS_H_
