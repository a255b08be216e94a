#include "tools/stack/uuid_change.h"

#include <algorithm>
#include <span>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/superblock.h"
#include "io/status_macros.h"
#include "raid/format/bitmap_header.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/format/superblock_search.h"
#include "raid/log/empty_log.h"
#include "tools/stack/stack.h"
#include "tools/stack/stopped_member.h"

namespace nbdraid::tools {
namespace {

using io::Task;
using raid::DevicePtr;
using Members = std::vector<StoppedMember>;

// The UUID seeds a log's checksums. So the log starts anew half way round its
// ring, and the old one stays valid until the superblock says otherwise.
void MoveTail(raid::Superblock& journal, bool forward) {
  const uint64_t ring =
      io::RoundDown(journal.data_sectors, raid::kSectorsPerPage);
  const uint64_t half = io::RoundDown(ring / 2, raid::kSectorsPerPage);
  journal.recovery_offset =
      (journal.recovery_offset + (forward ? half : ring - half)) % ring;
}

void Step(StoppedMember& member, const raid::Uuid& uuid, bool forward) {
  raid::Superblock& superblock = member.superblock;
  superblock.array_uuid = uuid;
  superblock.extension->run_id += forward ? 1 : -1;
  if (member.is_journal()) MoveTail(superblock, forward);
}

Task<absl::Status> WriteAll(std::span<const StoppedMember> members) {
  for (const StoppedMember& member : members)
    CO_RETURN_IF_ERROR(co_await member.Write());
  co_return absl::OkStatus();
}

Task<absl::Status> RelabelCache(io::BlockDevice& device, raid::Uuid from,
                                raid::Uuid to) {
  absl::StatusOr<cache::Superblock> cache =
      co_await cache::ReadSuperblock(device);
  if (!cache.ok() || cache->origin_name != raid::FormatUuid(from))
    co_return absl::OkStatus();
  CO_ASSIGN_OR_RETURN(const raid::FoundSuperblocks md,
                      co_await raid::FindSuperblocks(device));
  if (!IsCacheDespite(md, device, cache)) co_return absl::OkStatus();
  cache->origin_name = raid::FormatUuid(to);
  co_return co_await cache::WriteSuperblock(device, *cache);
}

// The other places that name the array. They are written only while the
// superblocks disagree, since only then would a cut be noticed.
Task<absl::Status> Relabel(const Members& members,
                           const std::vector<DevicePtr>& devices,
                           raid::Uuid from, raid::Uuid to) {
  for (const auto& [device, superblock] : members) {
    if (!superblock.has(raid::kFeatureBitmap)) continue;
    CO_RETURN_IF_ERROR(co_await raid::SetBitmapUuid(*device, superblock, to));
  }
  for (const DevicePtr& device : devices)
    CO_RETURN_IF_ERROR(co_await RelabelCache(*device, from, to));
  co_return absl::OkStatus();
}

// Empties the log, and leaves every device with the id of one run.
Task<absl::StatusOr<Members>> RunOnce(io::Loop& loop,
                                      const raid::AssembleOptions& options,
                                      bool force) {
  CO_ASSIGN_OR_RETURN(const std::unique_ptr<Stack> stack,
                      co_await Stack::Assemble(
                          loop, options, {.frozen = true, .force = force}));
  const absl::StatusOr<uint64_t> run = co_await stack->array().BeginRun();
  CO_RETURN_IF_ERROR(co_await stack->Stop());
  CO_RETURN_IF_ERROR(run.status());
  CO_ASSIGN_OR_RETURN(
      Members members,
      co_await ReadMembersOf(stack->array().Status(), options.devices));
  if (members.size() < 2) {
    co_return absl::FailedPreconditionError(
        "the UUID cannot be changed safely with fewer than two working "
        "devices; --add another");
  }
  // A cache may have begun a run of its own since.
  const raid::Superblock& first = members.front().superblock;
  for (const auto& [device, superblock] : members) {
    if (raid::IsDisplaced(superblock, device->info())) {
      co_return raid::About(
          *device,
          absl::FailedPreconditionError(
              "it has grown; put its size back before the UUID is changed"));
    }
    if (!superblock.extension || superblock.extension->run_id % 2 != 1 ||
        superblock.extension->run_id != first.extension->run_id ||
        superblock.events != first.events ||
        superblock.updated != first.updated) {
      co_return raid::About(
          *device,
          absl::AbortedError(
              "it missed the array's stop, so the UUID is not changed"));
    }
  }

  co_return members;
}

Task<absl::Status> StartNewLog(io::Loop& loop, const StoppedMember& journal) {
  CO_ASSIGN_OR_RETURN(const raid::JournalReport log,
                      co_await raid::ExamineJournal(loop, journal.device));
  if (log.damaged_tail || log.rows_with_parity > 0 || log.data_only_rows > 0 ||
      log.used_bytes > log.size_bytes / 4) {
    co_return raid::About(
        *journal.device,
        absl::AbortedError(
            "its log could not be emptied, so the UUID is not changed"));
  }
  // Beyond every record in the ring, in case the UUID is one that it had
  // before.
  co_return co_await raid::WriteEmptyLog(
      *journal.device, journal.superblock,
      log.first_sequence + log.size_bytes / io::kPageSize);
}

}  // namespace

bool IsAheadInUuidChange(const raid::Superblock& one,
                         const raid::Superblock& other) {
  return one.array_uuid != other.array_uuid && one.extension &&
         other.extension && other.extension->run_id % 2 == 1 &&
         one.extension->run_id == other.extension->run_id + 1 &&
         one.updated == other.updated && one.events == other.events;
}

Task<absl::Status> ChangeUuid(io::Loop& loop, raid::AssembleOptions options,
                              raid::Uuid uuid, bool force) {
  CO_ASSIGN_OR_RETURN(Members members, co_await RunOnce(loop, options, force));
  const raid::Uuid old = members.front().superblock.array_uuid;
  if (uuid == old) co_return absl::OkStatus();
  for (StoppedMember& member : members) {
    Step(member, uuid, /*forward=*/true);
    if (member.is_journal())
      CO_RETURN_IF_ERROR(co_await StartNewLog(loop, member));
  }
  CO_RETURN_IF_ERROR(co_await members.front().Write());
  CO_RETURN_IF_ERROR(co_await Relabel(members, options.devices, old, uuid));
  co_return co_await WriteAll(std::span(members).subspan(1));
}

Task<absl::StatusOr<bool>> UndoUuidChange(std::vector<DevicePtr> devices,
                                          bool read_only) {
  Members all;
  for (const DevicePtr& device : devices) {
    if (const auto own = raid::OwnSuperblock(
            *device, co_await raid::FindSuperblocks(*device));
        own.ok())
      all.push_back({.device = device, .superblock = *own});
  }
  const auto is_behind = [&](const StoppedMember& member) {
    return std::ranges::any_of(all, [&](const StoppedMember& other) {
      return IsAheadInUuidChange(other.superblock, member.superblock);
    });
  };
  const auto first = std::ranges::find_if(all, is_behind);
  if (first == all.end()) co_return false;
  if (read_only) {
    co_return absl::FailedPreconditionError(
        "a change of its UUID was cut off; assemble it once without "
        "--readonly");
  }
  const raid::Superblock behind = first->superblock;
  Members ahead = all;
  std::erase_if(ahead, [&](const StoppedMember& member) {
    return !IsAheadInUuidChange(member.superblock, behind);
  });
  const raid::Uuid abandoned = ahead.front().superblock.array_uuid;
  std::erase_if(all, [&](const StoppedMember& member) {
    return member.superblock.array_uuid != behind.array_uuid &&
           member.superblock.array_uuid != abandoned;
  });
  for (StoppedMember& member : ahead)
    Step(member, behind.array_uuid, /*forward=*/false);
  CO_RETURN_IF_ERROR(co_await WriteAll(std::span(ahead).subspan(1)));
  CO_RETURN_IF_ERROR(
      co_await Relabel(all, devices, abandoned, behind.array_uuid));
  CO_RETURN_IF_ERROR(co_await ahead.front().Write());
  co_return true;
}

}  // namespace nbdraid::tools
