#include "raid/member_changes.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/assembly/new_device.h"
#include "raid/engine.h"
#include "raid/format/bitmap.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/journal_changes.h"
#include "raid/report.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {
namespace {

using io::Task;

absl::Status CheckTakesMembers(const Engine& engine) {
  if (!engine.env.traits.members_can_change) {
    return absl::FailedPreconditionError(
        "a plain volume has no members; use --add-journal or --add-cache");
  }
  return engine.table.Health();
}

absl::Status CheckFits(const Engine& engine, const Superblock& superblock,
                       const io::BlockDevice& device) {
  const uint64_t needed = engine.map.member_bytes();
  if (superblock.data_sectors * io::kSectorSize < needed) {
    return About(device, absl::InvalidArgumentError(absl::StrCat(
                             "it is too small: a member needs ",
                             needed / io::kKiB, " KiB beside its superblock")));
  }
  const absl::Status placed =
      CheckPlacement(superblock, device.info(), engine.metadata.bitmap_bytes());
  if (placed.ok()) return absl::OkStatus();
  return About(device, absl::InvalidArgumentError(placed.message()));
}

// Whether the bitmap has every region that was written since the member left.
bool BitmapCovers(const Engine& engine, const Superblock& former) {
  const std::shared_ptr<Bitmap>& bitmap = engine.metadata.bitmap();
  if (!bitmap || former.events < bitmap->events_cleared() ||
      former.events > engine.metadata.newest().events ||
      former.has(kFeatureRecoveryOffset | kFeatureBadBlocks)) {
    return false;
  }
  // If it has outlived one of our members, it ran in another half of the array.
  return std::ranges::none_of(
      engine.table.Writable(), [&](const ArrayDevicePtr& member) {
        return former.RoleOf(member->superblock.device_number) == kRoleFaulty;
      });
}

// The others say where the superblock is, if the device has grown since it
// left.
Task<absl::StatusOr<Superblock>> ReadFormer(const Engine& engine,
                                            io::BlockDevice& device) {
  const Superblock& newest = engine.metadata.newest();
  Search search{.displaced = newest.metadata() == Metadata::k10};
  for (const ArrayDevicePtr& member : engine.table.devices())
    search.likely_sectors.push_back(member->superblock.super_offset);
  co_return OwnSuperblock(device,
                          co_await FindSuperblocks(device, std::move(search)));
}

// Records a change that gives `device` a new job. It is an error too if the
// device fails meanwhile.
Task<absl::Status> RecordWith(Engine& engine, ArrayDevicePtr device) {
  CO_RETURN_IF_ERROR(co_await engine.metadata.Record());
  const std::string& failure = device->state.failure;
  if (failure.empty()) co_return absl::OkStatus();
  co_return About(*device, absl::UnavailableError(failure));
}

// Records a device that has just been added, or else takes it out again.
Task<absl::Status> Enrol(Engine& engine, ArrayDevicePtr device) {
  const absl::Status status = co_await RecordWith(engine, device);
  if (status.ok()) co_return status;
  // A rebuild may have it already, and must let go.
  engine.table.Fail(*device, status);
  engine.table.Remove(*device);
  // If this fails it is tried again, before any write depends on it.
  (co_await engine.metadata.Record()).IgnoreError();
  co_return status;
}

// Takes back a --replace that could not be recorded.
Task<> CancelReplacement(Engine& engine, ArrayDevicePtr member,
                         bool was_wanted) {
  member->state.wants_replacement &= was_wanted;
  member->state.replacement_is_ordered = false;
  co_await engine.syncer.Suspend();
  if (const int slot = member->state.slot; slot >= 0 && !was_wanted) {
    if (const ArrayDevicePtr copy = engine.table.Replacement(slot))
      copy->state = {.read_errors = copy->state.read_errors};
  }
  engine.table.Touch();
  engine.syncer.Resume();
  (co_await engine.metadata.Record()).IgnoreError();
}

}  // namespace

absl::StatusOr<ArrayDevicePtr> FindDevice(const Engine& engine, int number) {
  ArrayDevicePtr device = engine.table.Find(number);
  if (!device) return absl::NotFoundError("no such device is in the array");
  if (!engine.env.traits.members_can_change && number == 0) {
    return About(*device,
                 absl::FailedPreconditionError("it is the volume itself"));
  }
  return device;
}

Task<absl::Status> RecordUnlessHalted(Engine& engine) {
  const absl::Status status = co_await engine.metadata.RecordChanges();
  co_return engine.table.halted() ? absl::OkStatus() : status;
}

Task<absl::Status> RemoveDevice(Engine& engine, int number) {
  CO_ASSIGN_OR_RETURN(const ArrayDevicePtr device, FindDevice(engine, number));
  if (device->state.slot >= 0) {
    co_return About(*device, absl::FailedPreconditionError(
                                 "it is in use; --fail it first"));
  }
  const bool is_journal = device->state.role == DeviceRole::kJournal;
  if (is_journal) CO_RETURN_IF_ERROR(co_await RemoveJournal(engine, device));
  engine.table.Remove(*device);
  // A journal's leaving is recorded already, and the rest will follow.
  if (const absl::Status status = co_await RecordUnlessHalted(engine);
      !status.ok() && !is_journal) {
    engine.table.Add(device);
    co_return status;
  }
  if (engine.journal.log()) engine.journal.log()->ring.DropCopy(*device);
  co_return absl::OkStatus();
}

Task<absl::Status> AddSpare(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  CO_RETURN_IF_ERROR(CheckNewDevice(*device));
  CO_ASSIGN_OR_RETURN(
      Superblock superblock,
      NewcomerSuperblock(
          engine.env.loop, engine.table, engine.metadata.newest(),
          engine.table.WithRole(DeviceRole::kActive)[0]->superblock));
  PlaceAlike(superblock, device->info(), engine.map.member_bytes(),
             engine.metadata.bitmap_bytes());
  CO_RETURN_IF_ERROR(CheckFits(engine, superblock, *device));
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(co_await Wipe(*device));
  auto spare = std::make_shared<ArrayDevice>(engine.env.loop, std::move(device),
                                             std::move(superblock));
  spare->bad_blocks_changed = true;
  engine.table.Add(spare);
  co_return co_await Enrol(engine, std::move(spare));
}

Task<absl::Status> ReAddMember(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(CheckNewDevice(*device));
  CO_ASSIGN_OR_RETURN(Superblock former, co_await ReadFormer(engine, *device));
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  const Superblock& newest = engine.metadata.newest();
  const int slot = former.role();
  if (!IsSameArray(former, newest) || former.has_unknown_fields ||
      (slot >= engine.map.members() && slot != kRoleSpare) ||
      former.device_number >=
          std::max<size_t>(kMostDevices, newest.roles.size())) {
    co_return About(*device,
                    absl::InvalidArgumentError(
                        "it was not a member of this array; use --add"));
  }
  if (engine.table.Find(static_cast<int>(former.device_number)) ||
      (slot != kRoleSpare && engine.table.Holder(slot))) {
    co_return About(*device, absl::FailedPreconditionError(
                                 "its place in the array is taken; --remove "
                                 "what is there, or use --add"));
  }
  former.features =
      (former.features & ~kPplFeatures) | (newest.features & kPplFeatures);
  former.roles.resize(std::max(former.roles.size(), newest.roles.size()),
                      kRoleSpare);
  TrimToDevice(former, device->info());
  CO_RETURN_IF_ERROR(CheckFits(engine, former, *device));
  const DeviceState state{.rebuild_by_bitmap = slot != kRoleSpare &&
                                               BitmapCovers(engine, former)};
  auto member = std::make_shared<ArrayDevice>(
      engine.env.loop, std::move(device), std::move(former), state);
  member->bad_blocks_changed = true;
  engine.table.Add(member);
  if (slot != kRoleSpare) engine.table.StartRebuild(*member, slot);
  co_return co_await Enrol(engine, std::move(member));
}

Task<absl::Status> ReplaceMember(Engine& engine, int number,
                                 std::optional<int> spare) {
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  CO_ASSIGN_OR_RETURN(const ArrayDevicePtr member, FindDevice(engine, number));
  if (member->state.role != DeviceRole::kActive) {
    co_return About(
        *member, absl::FailedPreconditionError("it is not an active member"));
  }
  const int slot = member->state.slot;
  const bool was_wanted =
      member->state.wants_replacement || engine.table.Replacement(slot);
  ArrayDevicePtr replacement;
  if (spare) {
    CO_ASSIGN_OR_RETURN(replacement, FindDevice(engine, *spare));
    if (replacement == engine.table.Replacement(slot)) {
      member->state.replacement_is_ordered = true;
      co_return absl::OkStatus();
    }
    if (engine.table.Replacement(slot)) {
      co_return About(*member, absl::FailedPreconditionError(
                                   "it is being replaced already"));
    }
    if (replacement->state.role != DeviceRole::kSpare) {
      co_return About(*replacement, absl::FailedPreconditionError(
                                        "it is not a spare; --add one first"));
    }
    engine.table.StartRebuild(*replacement, slot);
  }
  member->state.wants_replacement = true;
  member->state.replacement_is_ordered = true;
  engine.table.Touch();
  const absl::Status status = co_await (
      replacement ? RecordWith(engine, replacement) : engine.metadata.Record());
  if (!status.ok()) co_await CancelReplacement(engine, member, was_wanted);
  co_return status;
}

Task<absl::Status> CheckNotInArray(io::BlockDevice& device, ArrayStatus array) {
  CO_ASSIGN_OR_RETURN(const FoundSuperblocks found,
                      co_await FindSuperblocks(device, {.all = true}));
  for (const FoundSuperblock& one : found) {
    if (!one.superblock.ok() || one.superblock->array_uuid != array.uuid)
      continue;
    for (const DeviceStatus& held : array.devices) {
      // mdadm keeps a device's UUID, so disks that were clones may share it.
      if (held.uuid == one.superblock->device_uuid &&
          std::cmp_equal(held.number, one.superblock->device_number)) {
        co_return AlreadyInArray(device, held.name);
      }
    }
  }
  co_return absl::OkStatus();
}

absl::Status AlreadyInArray(const io::BlockDevice& device,
                            const std::string& held_as) {
  return absl::FailedPreconditionError(
      absl::StrCat(device.info().name, " is already in the array, as ", held_as,
                   ", or is a copy of that; --remove that if it has failed"));
}

}  // namespace nbdraid::raid
