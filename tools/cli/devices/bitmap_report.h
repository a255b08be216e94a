#ifndef NBDRAID_TOOLS_CLI_DEVICES_BITMAP_REPORT_H_
#define NBDRAID_TOOLS_CLI_DEVICES_BITMAP_REPORT_H_

#include <string>

#include "absl/status/statusor.h"
#include "io/task.h"
#include "tools/cli/command/command.h"
#include "tools/cli/devices/device_header.h"

namespace nbdraid::tools {

// What --examine-bitmap prints for one device, in the form of mdadm.
io::Task<absl::StatusOr<std::string>> DescribeBitmap(const DeviceHeader& header,
                                                     Format format);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_DEVICES_BITMAP_REPORT_H_
