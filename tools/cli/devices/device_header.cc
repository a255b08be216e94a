#include "tools/cli/devices/device_header.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "raid/format/bitmap.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {
namespace {

io::Task<std::string> ForeignBitmap(io::BlockDevice& device,
                                    const raid::Superblock& superblock) {
  if (!superblock.has(raid::kFeatureBitmap)) co_return "";
  const auto header = co_await raid::ReadBitmapHeader(device, superblock);
  co_return header.ok() ? raid::Bitmap::ForeignKind(header->bytes()) : "";
}

}  // namespace

io::Task<absl::StatusOr<DeviceHeader>> ReadDeviceHeader(io::SystemLoop& loop,
                                                        std::string name,
                                                        raid::Search search) {
  DeviceHeader header = {.name = name};
  CO_ASSIGN_OR_RETURN(
      header.device,
      co_await io::OpenDevice(loop, name, {.access = io::Access::kInspect}));
  io::BlockDevice& device = *header.device;
  CO_ASSIGN_OR_RETURN(
      const raid::FoundSuperblocks found,
      co_await raid::FindSuperblocks(device, std::move(search)));
  if (!found.empty() && !found.front().foreign) {
    CO_ASSIGN_OR_RETURN(const raid::Superblock own, found.front().superblock);
    header.superblock = own;
    header.bitmap = co_await ForeignBitmap(device, own);
    for (size_t i = 1; i < found.size(); ++i) {
      if (found[i].superblock.ok())
        header.others.push_back(*found[i].superblock);
    }
    co_return header;
  }
  const absl::StatusOr<cache::Superblock> cache =
      co_await cache::ReadSuperblock(device);
  if (!found.empty() && !IsCacheDespite(found, device, cache)) {
    header.superblock = *found.front().foreign;
    co_return header;
  }
  if (absl::IsNotFound(cache.status())) {
    co_return absl::NotFoundError(
        absl::StrCat("No md superblock detected on ", name, "."));
  }
  CO_ASSIGN_OR_RETURN(header.superblock, cache);
  co_return header;
}

absl::StatusOr<std::vector<ArrayMember>> ReadMembers(
    const std::vector<std::string>& names) {
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  std::vector<ArrayMember> members;
  for (const std::string& name : names) {
    const auto header = loop->Run(ReadDeviceHeader(*loop, name, {}));
    if (!header.ok()) continue;
    if (const auto* own = std::get_if<raid::Superblock>(&header->superblock))
      members.push_back({.name = name, .superblock = *own});
  }
  return members;
}

bool IsAmongDevices(const std::string& name,
                    const std::vector<std::string>& names) {
  const std::string identity = io::DeviceIdentity(name).value_or(name);
  return std::ranges::any_of(names, [&](const std::string& other) {
    return io::DeviceIdentity(other).value_or(other) == identity;
  });
}

}  // namespace nbdraid::tools
