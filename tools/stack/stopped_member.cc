#include "tools/stack/stopped_member.h"

#include <algorithm>

#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/format/superblock_search.h"

namespace nbdraid::tools {

io::Task<absl::Status> StoppedMember::Write() const {
  co_return raid::About(*device,
                        co_await raid::WriteSuperblock(*device, superblock));
}

io::Task<absl::StatusOr<std::vector<StoppedMember>>> ReadMembersOf(
    const raid::ArrayStatus& status,
    const std::vector<raid::DevicePtr>& devices) {
  std::vector<StoppedMember> members;
  for (const raid::DevicePtr& device : devices) {
    const auto used = std::ranges::find(status.devices, device->info().name,
                                        &raid::DeviceStatus::name);
    if (used == status.devices.end() || used->role == raid::DeviceRole::kFaulty)
      continue;
    CO_ASSIGN_OR_RETURN(const raid::FoundSuperblocks found,
                        co_await raid::FindSuperblocks(
                            *device, {.all = true, .displaced = true}));
    const auto own =
        std::ranges::find_if(found, [&](const raid::FoundSuperblock& one) {
          return one.superblock.ok() &&
                 one.superblock->array_uuid == status.uuid;
        });
    if (own == found.end())
      co_return raid::About(
          *device, absl::DataLossError("its superblock is not found again"));
    members.push_back({.device = device, .superblock = *own->superblock});
  }
  co_return members;
}

}  // namespace nbdraid::tools
