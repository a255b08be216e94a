#include "raid/member_changes.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/placement.h"
#include "raid/report.h"
#include "raid/start.h"
#include "raid/superblock_search.h"

namespace nbdraid::raid {
namespace {

using io::Task;

absl::Status CheckTakesMembers(const Engine& engine) {
  if (engine.context.geometry.level == Level::kPlain) {
    return absl::FailedPreconditionError(
        "a plain volume has no members; use --add-journal or --add-cache");
  }
  return engine.roster.Health();
}

uint64_t BitmapBytes(const Engine& engine) {
  const std::shared_ptr<Bitmap>& bitmap = engine.recorder.bitmap();
  return bitmap ? bitmap->size() : 0;
}

absl::Status CheckFits(const Engine& engine, const Superblock& superblock,
                       const io::BlockDevice& device) {
  const uint64_t needed = engine.context.geometry.member_bytes();
  if (superblock.data_sectors * io::kSectorSize < needed) {
    return About(device, absl::InvalidArgumentError(absl::StrCat(
                             "it is too small: a member needs ",
                             needed / io::kKiB, " KiB beside its superblock")));
  }
  const absl::Status placed =
      CheckPlacement(superblock, device.info(), BitmapBytes(engine));
  if (placed.ok()) return absl::OkStatus();
  return About(device, absl::InvalidArgumentError(placed.message()));
}

// Whether the bitmap has every region that was written since the member left.
bool BitmapCovers(const Engine& engine, const Superblock& former) {
  const std::shared_ptr<Bitmap>& bitmap = engine.recorder.bitmap();
  if (!bitmap || former.events < bitmap->events_cleared() ||
      former.events > engine.recorder.newest().events ||
      former.has(kFeatureRecoveryOffset | kFeatureBadBlocks)) {
    return false;
  }
  // If it has outlived one of our members, it ran in another half of the array.
  return std::ranges::none_of(
      engine.roster.Writable(), [&](const ComponentPtr& member) {
        return former.RoleOf(member->superblock.device_number) == kRoleFaulty;
      });
}

// The others say where the superblock is, if the device has grown since it
// left.
Task<absl::StatusOr<Superblock>> ReadFormer(const Engine& engine,
                                            io::BlockDevice& device) {
  const Superblock& newest = engine.recorder.newest();
  Search search{.displaced = newest.metadata() == Metadata::k10};
  for (const ComponentPtr& member : engine.roster.components())
    search.likely_sectors.push_back(member->superblock.super_offset);
  co_return OwnSuperblock(device,
                          co_await FindSuperblocks(device, std::move(search)));
}

// Records a change that gives `component` a new job. It is an error too if the
// component fails meanwhile.
Task<absl::Status> RecordWith(Engine& engine, ComponentPtr component) {
  CO_RETURN_IF_ERROR(co_await engine.recorder.Record());
  const std::string& failure = component->standing.failure;
  if (failure.empty()) co_return absl::OkStatus();
  co_return About(*component, absl::UnavailableError(failure));
}

// Records a component that has just been added, or else takes it out again.
Task<absl::Status> Enrol(Engine& engine, ComponentPtr component) {
  const absl::Status status = co_await RecordWith(engine, component);
  if (status.ok()) co_return status;
  // A rebuild may have it already, and must let go.
  engine.roster.Fail(*component, status);
  engine.roster.Remove(*component);
  // If this fails it is tried again, before any write depends on it.
  (co_await engine.recorder.Record()).IgnoreError();
  co_return status;
}

// Takes back a --replace that could not be recorded.
Task<> CancelReplacement(Engine& engine, ComponentPtr member, bool was_wanted) {
  member->standing.wants_replacement &= was_wanted;
  co_await engine.syncer.Suspend();
  if (const int slot = member->standing.slot; slot >= 0 && !was_wanted) {
    if (const ComponentPtr copy = engine.roster.Replacement(slot))
      copy->standing = {.read_errors = copy->standing.read_errors};
  }
  engine.roster.Touch();
  engine.syncer.Resume();
  (co_await engine.recorder.Record()).IgnoreError();
}

}  // namespace

absl::StatusOr<ComponentPtr> FindDevice(const Engine& engine, int number) {
  ComponentPtr component = engine.roster.Find(number);
  if (!component) return absl::NotFoundError("no such device is in the array");
  if (engine.context.geometry.level == Level::kPlain && number == 0) {
    return About(*component,
                 absl::FailedPreconditionError("it is the volume itself"));
  }
  return component;
}

Task<absl::Status> RecordUnlessHalted(Engine& engine) {
  const absl::Status status = co_await engine.recorder.RecordChanges();
  co_return engine.roster.halted() ? absl::OkStatus() : status;
}

Task<absl::Status> RemoveDevice(Engine& engine, int number) {
  CO_ASSIGN_OR_RETURN(const ComponentPtr component, FindDevice(engine, number));
  if (component->standing.slot >= 0) {
    co_return About(*component, absl::FailedPreconditionError(
                                    "it is in use; --fail it first"));
  }
  const bool is_journal = component->standing.role == DeviceRole::kJournal;
  if (is_journal) CO_RETURN_IF_ERROR(co_await RemoveJournal(engine, component));
  engine.roster.Remove(*component);
  // A journal's leaving is recorded already, and the rest will follow.
  if (const absl::Status status = co_await RecordUnlessHalted(engine);
      !status.ok() && !is_journal) {
    engine.roster.Add(component);
    co_return status;
  }
  if (engine.journal.log()) engine.journal.log()->ring.DropCopy(*component);
  co_return absl::OkStatus();
}

Task<absl::Status> AddSpare(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  CO_RETURN_IF_ERROR(CheckNewDevice(*device));
  CO_ASSIGN_OR_RETURN(
      Superblock superblock,
      NewcomerSuperblock(
          engine, engine.roster.WithRole(DeviceRole::kActive)[0]->superblock));
  PlaceAlike(superblock, device->info(), engine.context.geometry.member_bytes(),
             BitmapBytes(engine));
  CO_RETURN_IF_ERROR(CheckFits(engine, superblock, *device));
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(co_await Wipe(*device));
  auto spare = std::make_shared<Component>(
      engine.context.loop, std::move(device), std::move(superblock));
  spare->bad_blocks_changed = true;
  engine.roster.Add(spare);
  co_return co_await Enrol(engine, std::move(spare));
}

Task<absl::Status> ReAddMember(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(CheckNewDevice(*device));
  CO_ASSIGN_OR_RETURN(Superblock former, co_await ReadFormer(engine, *device));
  CO_RETURN_IF_ERROR(co_await CheckNotInArray(*device, Report(engine)));
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  const Superblock& newest = engine.recorder.newest();
  const int slot = former.role();
  if (!IsSameArray(former, newest) || former.has_unknown_fields ||
      (slot >= engine.context.geometry.members && slot != kRoleSpare) ||
      former.device_number >=
          std::max<size_t>(kMostDevices, newest.roles.size())) {
    co_return About(*device,
                    absl::InvalidArgumentError(
                        "it was not a member of this array; use --add"));
  }
  if (engine.roster.Find(static_cast<int>(former.device_number)) ||
      (slot != kRoleSpare && engine.roster.Holder(slot))) {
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
  const Standing standing{.rebuild_by_bitmap = slot != kRoleSpare &&
                                               BitmapCovers(engine, former)};
  auto member = std::make_shared<Component>(
      engine.context.loop, std::move(device), std::move(former), standing);
  member->bad_blocks_changed = true;
  engine.roster.Add(member);
  if (slot != kRoleSpare) engine.roster.StartRebuild(*member, slot);
  co_return co_await Enrol(engine, std::move(member));
}

Task<absl::Status> ReplaceMember(Engine& engine, int number,
                                 std::optional<int> spare) {
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  CO_ASSIGN_OR_RETURN(const ComponentPtr member, FindDevice(engine, number));
  if (member->standing.role != DeviceRole::kActive) {
    co_return About(
        *member, absl::FailedPreconditionError("it is not an active member"));
  }
  const int slot = member->standing.slot;
  const bool was_wanted =
      member->standing.wants_replacement || engine.roster.Replacement(slot);
  ComponentPtr replacement;
  if (spare) {
    CO_ASSIGN_OR_RETURN(replacement, FindDevice(engine, *spare));
    if (replacement == engine.roster.Replacement(slot))
      co_return absl::OkStatus();
    if (engine.roster.Replacement(slot)) {
      co_return About(*member, absl::FailedPreconditionError(
                                   "it is being replaced already"));
    }
    if (replacement->standing.role != DeviceRole::kSpare) {
      co_return About(*replacement, absl::FailedPreconditionError(
                                        "it is not a spare; --add one first"));
    }
    engine.roster.StartRebuild(*replacement, slot);
  }
  member->standing.wants_replacement = true;
  engine.roster.Touch();
  const absl::Status status = co_await (
      replacement ? RecordWith(engine, replacement) : engine.recorder.Record());
  if (!status.ok()) co_await CancelReplacement(engine, member, was_wanted);
  co_return status;
}

Uuid RandomUuid(io::Loop& loop) {
  Uuid uuid{};
  for (uint8_t& byte : uuid) byte = static_cast<uint8_t>(loop.Random());
  return uuid;
}

absl::Status CheckNewDevice(const io::BlockDevice& device) {
  const io::DeviceInfo& info = device.info();
  if (io::kPageSize % info.block_size != 0) {
    return About(
        device, absl::InvalidArgumentError("its blocks are larger than 4 KiB"));
  }
  if (info.size < kMinMemberBytes) {
    return About(
        device, absl::InvalidArgumentError("it is too small: a member takes at "
                                           "least 4 MiB, and a journal 16"));
  }
  if (info.read_only)
    return About(device, absl::PermissionDeniedError("it is read-only"));
  return absl::OkStatus();
}

absl::StatusOr<Superblock> NewcomerSuperblock(Engine& engine,
                                              Superblock model) {
  const std::optional<uint32_t> number = engine.recorder.FreeNumber();
  if (!number) {
    return absl::FailedPreconditionError(absl::StrCat(
        "an array has at most ", kMostDevices, " devices; --remove one first"));
  }
  model.device_number = *number;
  model.device_uuid = RandomUuid(engine.context.loop);
  model.roles.resize(std::max<size_t>(model.roles.size(), kMostDevices),
                     kRoleSpare);
  model.roles[*number] = kRoleFaulty;
  model.device_flags = 0;
  return model;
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

Task<absl::Status> Wipe(io::BlockDevice& device) {
  CO_ASSIGN_OR_RETURN(const FoundSuperblocks found,
                      co_await FindSuperblocks(device, {.all = true}));
  co_return co_await EraseFound(device, found);
}

}  // namespace nbdraid::raid
