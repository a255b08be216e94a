#include "raid/assembly/create.h"

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/assembly/new_device.h"
#include "raid/assembly/read_only_device.h"
#include "raid/format/bitmap.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/log/log.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

using io::kSectorSize;
using io::Task;

// Linux grows only an array whose creation time is in whole seconds. That time
// is all that tells two arrays with one UUID apart, so each waits for its own.
Task<absl::Time> CreationTime(io::Loop& loop, bool uuid_is_given) {
  absl::Time time = absl::FromUnixSeconds(absl::ToUnixSeconds(loop.Now()));
  if (uuid_is_given) {
    time += absl::Seconds(1);
    co_await loop.Sleep(time - loop.Now());
  }
  co_return time;
}

Superblock ArraySuperblock(io::Loop& loop, const CreateOptions& options,
                           const Geometry& geometry, absl::Time created) {
  return {.array_uuid = options.uuid ? *options.uuid : RandomUuid(loop),
          .name = options.name,
          .created = created,
          .level = static_cast<int32_t>(geometry.level),
          .layout = geometry.layout,
          .member_sectors = geometry.member_bytes() / kSectorSize,
          .chunk_sectors =
              static_cast<uint32_t>(geometry.chunk_bytes / kSectorSize),
          .raid_disks = static_cast<uint32_t>(geometry.members),
          .roles = std::vector<uint16_t>(kMostDevices, kRoleSpare)};
}

void CopyPlaces(const Superblock& from, Superblock& to) {
  to.super_offset = from.super_offset;
  to.data_offset = from.data_offset;
  to.data_sectors = from.data_sectors;
  to.bitmap_offset = from.bitmap_offset;
  to.bad_block_sectors = from.bad_block_sectors;
  to.bad_block_offset = from.bad_block_offset;
}

std::vector<ArrayDevicePtr> MakeDevices(io::Loop& loop,
                                        const CreateOptions& options,
                                        const CreatePlan& plan,
                                        const Superblock& model, bool trial) {
  std::vector<ArrayDevicePtr> devices;
  uint32_t number = 0;
  const auto add = [&](DevicePtr device, DeviceState state) {
    Superblock superblock = model;
    superblock.device_number = number++;
    if (!device) return;
    superblock.device_uuid = RandomUuid(loop);
    CopyPlaces(plan.devices.at(device.get()).placed, superblock);
    if (trial) device = std::make_shared<ReadOnlyDevice>(device);
    devices.push_back(std::make_shared<ArrayDevice>(
        loop, device, std::move(superblock), std::move(state)));
    devices.back()->bad_blocks_changed = true;
  };
  for (const DevicePtr& member : options.members) {
    add(member,
        {.role = DeviceRole::kActive, .slot = static_cast<int>(number)});
  }
  for (const DevicePtr& spare : options.spares) add(spare, {});
  if (trial) return devices;
  for (const DevicePtr& journal : options.journals)
    add(journal, {.role = DeviceRole::kJournal});
  return devices;
}

}  // namespace

Task<absl::StatusOr<AssembledArray>> LayOut(io::Loop& loop,
                                            const CreateOptions& options,
                                            const CreatePlan& plan,
                                            const StartOptions& start) {
  const bool trial = start.read_only;

  const Geometry& geometry = plan.geometry;
  const uint64_t ring_pages =
      options.journals.empty()
          ? 0
          : RingPages(plan.devices.at(options.journals[0].get()).placed);
  CO_RETURN_IF_ERROR(CheckSettings(start.settings, geometry, ring_pages));
  const Superblock model = ArraySuperblock(
      loop, options, geometry,
      co_await CreationTime(loop, options.uuid.has_value() && !trial));
  AssembledArray array{
      .geometry = geometry,
      .devices = MakeDevices(loop, options, plan, model, trial)};
  array.newest = array.devices[0]->superblock;
  if (options.bitmap) {
    CO_ASSIGN_OR_RETURN(
        Bitmap bitmap,
        Bitmap::Create(model.array_uuid, geometry, options.bitmap_chunk_bytes));
    array.bitmap = std::make_shared<Bitmap>(std::move(bitmap));
  }
  co_return array;
}

}  // namespace nbdraid::raid
