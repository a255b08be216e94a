#ifndef NBDRAID_TOOLS_CLI_DEVICES_SUPERBLOCK_REPORT_H_
#define NBDRAID_TOOLS_CLI_DEVICES_SUPERBLOCK_REPORT_H_

#include <string>

#include "absl/status/statusor.h"
#include "io/task.h"
#include "tools/cli/command/command.h"
#include "tools/cli/devices/device_header.h"

namespace nbdraid::tools {

// What --examine prints for one device. For Format::kBrief it is the line of
// the device's array, and empty if it has none.
std::string DescribeHeader(const DeviceHeader& header, Format format);

// What --examine-badblocks prints for it.
io::Task<absl::StatusOr<std::string>> DescribeBadBlocks(
    const DeviceHeader& header);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_DEVICES_SUPERBLOCK_REPORT_H_
