#include "tools/cli/device_header.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"

namespace nbdraid::tools {

io::Task<absl::StatusOr<DeviceHeader>> ReadDeviceHeader(io::SystemLoop& loop,
                                                        std::string name) {
  DeviceHeader header = {.name = name};
  CO_ASSIGN_OR_RETURN(
      header.device,
      co_await io::OpenDevice(loop, name, {.access = io::Access::kInspect}));
  const absl::StatusOr<raid::Superblock> member =
      co_await raid::ReadSuperblock(*header.device);
  if (!absl::IsNotFound(member.status())) {
    CO_ASSIGN_OR_RETURN(header.superblock, member);
    co_return header;
  }
  const absl::StatusOr<cache::Superblock> cache =
      co_await cache::ReadSuperblock(*header.device);
  if (absl::IsNotFound(cache.status())) {
    co_return absl::NotFoundError(
        absl::StrCat("No md superblock detected on ", name, "."));
  }
  CO_ASSIGN_OR_RETURN(header.superblock, cache);
  co_return header;
}

}  // namespace nbdraid::tools
