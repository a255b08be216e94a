#ifndef NBDRAID_TOOLS_CLI_DEVICES_DEVICE_HEADER_H_
#define NBDRAID_TOOLS_CLI_DEVICES_DEVICE_HEADER_H_

#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/superblock.h"
#include "io/block_device.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "raid/format/foreign_superblock.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"

namespace nbdraid::tools {

// What a device says that it is.
struct DeviceHeader {
  std::string name;
  std::shared_ptr<io::BlockDevice> device;  // Open for reading.
  std::variant<raid::Superblock, cache::Superblock, raid::ForeignSuperblock>
      superblock;
  // The other arrays whose superblocks it has, which may be their clients'.
  std::vector<raid::Superblock> others;
  std::string bitmap;  // Its kind, if it is one that we do not keep.
};

// It does not mind who has the device. Errors name it.
io::Task<absl::StatusOr<DeviceHeader>> ReadDeviceHeader(io::SystemLoop& loop,
                                                        std::string name,
                                                        raid::Search search = {
                                                            .displaced = true});

struct ArrayMember {
  std::string name;
  raid::Superblock superblock;
};

// Those of the devices that can be read and have a version 1 superblock.
absl::StatusOr<std::vector<ArrayMember>> ReadMembers(
    const std::vector<std::string>& names);

// Whether `name` is one of `names`, by that or any other path.
bool IsAmongDevices(const std::string& name,
                    const std::vector<std::string>& names);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_DEVICES_DEVICE_HEADER_H_
