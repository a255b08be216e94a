#include "raid/member_changes.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/placement.h"
#include "raid/start.h"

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

absl::Status CheckFits(const Engine& engine, const Superblock& superblock,
                       const io::BlockDevice& device) {
  const uint64_t needed = engine.context.geometry.member_bytes();
  if (superblock.data_sectors * io::kSectorSize < needed) {
    return About(device, absl::InvalidArgumentError(absl::StrCat(
                             "it is too small: a member needs ",
                             needed / io::kKiB, " KiB beside its superblock")));
  }
  const std::shared_ptr<Bitmap>& bitmap = engine.recorder.bitmap();
  return About(device, CheckPlacement(superblock, device.info(),
                                      bitmap ? bitmap->size() : 0));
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

// Records a component that has just been added, and takes it out again if it
// cannot be written.
Task<absl::Status> Enrol(Engine& engine, ComponentPtr component) {
  CO_RETURN_IF_ERROR(co_await engine.recorder.Record());
  if (component->standing.failure.empty()) co_return absl::OkStatus();
  engine.roster.Remove(*component);
  CO_RETURN_IF_ERROR(co_await engine.recorder.Record());
  co_return About(*component,
                  absl::UnavailableError(component->standing.failure));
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
  if (component->standing.role == DeviceRole::kJournal)
    CO_RETURN_IF_ERROR(co_await RemoveJournal(engine, component));
  engine.roster.Remove(*component);
  CO_RETURN_IF_ERROR(co_await RecordUnlessHalted(engine));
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
  PlaceAlike(superblock, device->info());
  if (!CheckFits(engine, superblock, *device).ok() &&
      !superblock.has(kFeatureBitmap | kPplFeatures)) {
    // mdadm leaves far more room before the data than we need.
    Place(superblock, device->info(), superblock.metadata(), false,
          std::nullopt);
  }
  CO_RETURN_IF_ERROR(CheckFits(engine, superblock, *device));
  CO_RETURN_IF_ERROR(co_await Wipe(*device));
  auto spare = std::make_shared<Component>(
      engine.context.loop, std::move(device), std::move(superblock));
  spare->bad_blocks_changed = true;
  engine.roster.Add(spare);
  co_return co_await Enrol(engine, std::move(spare));
}

Task<absl::Status> ReAddMember(Engine& engine, DevicePtr device) {
  CO_RETURN_IF_ERROR(CheckNewDevice(*device));
  CO_ASSIGN_OR_RETURN(Superblock former, co_await ReadSuperblock(*device));
  CO_RETURN_IF_ERROR(CheckTakesMembers(engine));
  const Superblock& newest = engine.recorder.newest();
  const int slot = former.role();
  if (!IsSameArray(former, newest) ||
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
  if (spare) {
    CO_ASSIGN_OR_RETURN(const ComponentPtr replacement,
                        FindDevice(engine, *spare));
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
  co_return co_await engine.recorder.Record();
}

Uuid RandomUuid(io::Loop& loop) {
  Uuid uuid{};
  for (uint8_t& byte : uuid) byte = static_cast<uint8_t>(loop.Random());
  return uuid;
}

absl::Status CheckNewDevice(const io::BlockDevice& device) {
  const io::DeviceInfo& info = device.info();
  if (info.read_only)
    return About(device, absl::PermissionDeniedError("it is read-only"));
  if (io::kPageSize % info.block_size != 0) {
    return About(
        device, absl::InvalidArgumentError("its blocks are larger than 4 KiB"));
  }
  if (info.size < kMinMemberBytes) {
    return About(
        device, absl::InvalidArgumentError("it is too small: a member takes at "
                                           "least 4 MiB, and a journal 16"));
  }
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

Task<absl::Status> Wipe(io::BlockDevice& device) {
  const absl::Status status = co_await EraseSuperblocks(device);
  co_return absl::IsNotFound(status) ? absl::OkStatus() : status;
}

}  // namespace nbdraid::raid
