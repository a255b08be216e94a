#include "tools/stack/superblock_update.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "io/status_macros.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/bitmap_header.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "tools/stack/draft_device.h"
#include "tools/stack/stack.h"
#include "tools/stack/stopped_member.h"
#include "tools/stack/uuid_change.h"

namespace nbdraid::tools {
namespace {

using io::Task;
using raid::Superblock;
using Kind = SuperblockUpdate::Kind;

absl::Status Refusal(const StoppedMember& member, const char* why) {
  return raid::About(*member.device, absl::FailedPreconditionError(why));
}

// Starts the array without writing.
Task<absl::StatusOr<raid::ArrayStatus>> Try(io::Loop& loop,
                                            raid::AssembleOptions options,
                                            bool force) {
  CO_ASSIGN_OR_RETURN(
      const std::unique_ptr<Stack> stack,
      co_await Stack::Assemble(loop, std::move(options),
                               {.read_only = true, .force = force}));
  raid::ArrayStatus status = stack->array().Status();
  (co_await stack->Stop()).IgnoreError();
  co_return status;
}

void AskForResync(Superblock& superblock) {
  // What a crash has left suspect stays so.
  const bool in_sync = superblock.resync_offset == raid::kInSync;
  if (in_sync && !superblock.extension) superblock.extension.emplace();
  if (superblock.extension &&
      (in_sync || superblock.extension->trust == raid::Trust::kInSync))
    superblock.extension->trust = raid::Trust::kUsable;
  superblock.resync_offset = 0;
}

void FitDevice(StoppedMember& member) {
  Superblock& superblock = member.superblock;
  if (member.is_journal() || superblock.metadata() == raid::Metadata::k10)
    return;
  const io::DeviceInfo& device = member.device->info();
  uint64_t end = device.size;
  // These may lie behind the data.
  for (const raid::ByteRange area :
       {raid::BadBlockArea(superblock), raid::PplHeaderArea(superblock),
        raid::BitmapArea(superblock,
                         superblock.has(raid::kFeatureBitmap) ? 1 : 0,
                         device)}) {
    if (area.length > 0 &&
        area.offset > superblock.data_offset * io::kSectorSize)
      end = std::min(end, area.offset);
  }
  superblock.data_sectors = end / io::kSectorSize - superblock.data_offset;
}

Task<> DropBitmap(StoppedMember& member) {
  Superblock& superblock = member.superblock;
  if (!superblock.has(raid::kFeatureBitmap)) co_return;
  // A lockless bitmap alone knows where parity was never computed.
  const auto header = co_await raid::ExamineBitmap(*member.device, superblock);
  if (absl::IsUnimplemented(header.status())) {
    superblock.resync_offset = 0;
    superblock.extension.reset();
  }
  superblock.features &= ~(raid::kFeatureBitmap | raid::kFeatureRecoveryBitmap);
}

Task<absl::Status> PlaceBadBlockList(StoppedMember& member) {
  constexpr auto kSectors = static_cast<int64_t>(raid::kSectorsPerPage);
  Superblock& superblock = member.superblock;
  if (member.is_journal() || raid::BadBlockBytes(superblock) > 0)
    co_return absl::OkStatus();
  if (superblock.has(raid::kPplFeatures))
    co_return Refusal(member,
                      "its PPL may be in the way; use --update=no-ppl first");
  uint64_t bitmap_bytes = 0;
  if (superblock.has(raid::kFeatureBitmap)) {
    CO_ASSIGN_OR_RETURN(
        const raid::BitmapReport bitmap,
        co_await raid::ExamineBitmap(*member.device, superblock));
    bitmap_bytes = bitmap.bytes;
  }
  // Where we would have put it, and then on either side of the data.
  Superblock usual = superblock;
  raid::Place(usual, member.device->info(), superblock.metadata(),
              bitmap_bytes > 0, std::nullopt);
  const auto data =
      static_cast<int64_t>(superblock.data_offset - superblock.super_offset);
  const size_t extensions =
      raid::ExtensionPlaces(superblock, member.device->info(), bitmap_bytes)
          .size();
  superblock.bad_block_shift = 0;
  superblock.bad_block_sectors = kSectors;
  for (const int64_t offset :
       {int64_t{usual.bad_block_offset}, data - kSectors,
        data + static_cast<int64_t>(superblock.data_sectors)}) {
    superblock.bad_block_offset = static_cast<int32_t>(offset);
    if (raid::CheckPlacement(superblock, member.device->info(), bitmap_bytes)
            .ok() &&
        raid::ExtensionPlaces(superblock, member.device->info(), bitmap_bytes)
                .size() == extensions) {
      co_return absl::OkStatus();
    }
  }
  co_return Refusal(member, "it has no room for a bad-block list");
}

Task<absl::Status> DropBadBlockList(StoppedMember& member, bool force) {
  Superblock& superblock = member.superblock;
  CO_ASSIGN_OR_RETURN(const raid::BadBlocks list,
                      co_await raid::ReadBadBlocks(*member.device, superblock));
  if (!list.empty() && !force) {
    co_return Refusal(member,
                      "it has bad blocks, which would pass for data without "
                      "their list; replace it, or use --update=force-no-bbl");
  }
  superblock.features &= ~raid::kFeatureBadBlocks;
  superblock.bad_block_shift = 0;
  superblock.bad_block_sectors = 0;
  superblock.bad_block_offset = 0;
  co_return absl::OkStatus();
}

// Writes nothing.
Task<absl::Status> Edit(StoppedMember& member, const SuperblockUpdate& update,
                        const raid::ArrayStatus& array) {
  Superblock& superblock = member.superblock;
  switch (update.kind) {
    case Kind::kName:
      superblock.name = update.rename(array.name);
      break;
    case Kind::kResync:
      if (array.degraded > 0)
        co_return absl::FailedPreconditionError(
            "a degraded array is not resynced; add a member, and then use "
            "--action=repair");
      AskForResync(superblock);
      break;
    case Kind::kDeviceSize:
      FitDevice(member);
      break;
    case Kind::kNoBitmap:
      co_await DropBitmap(member);
      break;
    case Kind::kBadBlockList:
      co_return co_await PlaceBadBlockList(member);
    case Kind::kNoBadBlockList:
    case Kind::kForceNoBadBlockList:
      co_return co_await DropBadBlockList(
          member, update.kind == Kind::kForceNoBadBlockList);
    case Kind::kNoPpl:
      superblock.features &= ~raid::kPplFeatures;
      break;
    case Kind::kUuid:
      break;
  }
  co_return absl::OkStatus();
}

// What must be durable before the member's new superblock is.
Task<absl::Status> Prepare(const StoppedMember& member, const Superblock& old,
                           Kind kind) {
  const auto& [device, superblock] = member;
  if (kind == Kind::kResync && superblock.has(raid::kFeatureBitmap))
    co_return co_await raid::MarkBitmapStale(*device, superblock);
  if (raid::BadBlockBytes(old) > 0 || raid::BadBlockBytes(superblock) == 0)
    co_return absl::OkStatus();
  const io::Buffer list = raid::BadBlocks(superblock).Encode();
  co_return raid::About(
      *device, co_await device->Write(raid::BadBlockArea(superblock).offset,
                                      list.bytes(), io::Durability::kDurable));
}

Task<absl::Status> Commit(const std::vector<StoppedMember>& old,
                          const std::vector<StoppedMember>& members,
                          Kind kind) {
  for (size_t i = 0; i < members.size(); ++i)
    CO_RETURN_IF_ERROR(co_await Prepare(members[i], old[i].superblock, kind));
  for (const StoppedMember& member : members)
    CO_RETURN_IF_ERROR(co_await member.Write());
  co_return absl::OkStatus();
}

// Makes the update in memory, and starts the array from that.
Task<absl::Status> Rehearse(io::Loop& loop, raid::AssembleOptions options,
                            const std::vector<StoppedMember>& old,
                            std::vector<StoppedMember> members, Kind kind,
                            bool force) {
  for (StoppedMember& member : members) {
    const auto place = std::ranges::find(options.devices, member.device);
    *place = member.device = std::make_shared<DraftDevice>(member.device);
  }
  CO_RETURN_IF_ERROR(co_await Commit(old, members, kind));
  co_return (co_await Try(loop, std::move(options), force)).status();
}

}  // namespace

// But for the UUID, each device is right both before and after its one write.
Task<absl::Status> UpdateSuperblocks(io::Loop& loop,
                                     raid::AssembleOptions options,
                                     SuperblockUpdate update, bool force) {
  CO_RETURN_IF_ERROR((co_await UndoUuidChange(options.devices)).status());
  if (update.kind == Kind::kUuid)
    co_return co_await ChangeUuid(loop, std::move(options), update.uuid, force);
  absl::StatusOr<raid::ArrayStatus> array = co_await Try(loop, options, force);
  // It is for a bitmap that is damaged, which only force gets past. The
  // rehearsal finds whatever else is wrong.
  if (update.kind == Kind::kNoBitmap && absl::IsDataLoss(array.status()))
    array = co_await Try(loop, options, /*force=*/true);
  CO_RETURN_IF_ERROR(array.status());
  CO_ASSIGN_OR_RETURN(const std::vector<StoppedMember> old,
                      co_await ReadMembersOf(*array, options.devices));
  std::vector<StoppedMember> members = old;
  for (StoppedMember& member : members)
    CO_RETURN_IF_ERROR(co_await Edit(member, update, *array));
  CO_RETURN_IF_ERROR(co_await Rehearse(loop, std::move(options), old, members,
                                       update.kind, force));
  co_return co_await Commit(old, members, update.kind);
}

}  // namespace nbdraid::tools
