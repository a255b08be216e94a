#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/lifecycle.h"
#include "raid/log_contents.h"
#include "raid/muster.h"
#include "raid/placement.h"
#include "raid/recovery.h"
#include "raid/start.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// A device that cannot be used counts as missing, if the user allows that.
absl::Status LeaveOut(const absl::Status& why, const AssembleOptions& options,
                      const StartOptions& start) {
  if (!options.run_degraded && !start.force) {
    return {why.code(),
            absl::StrCat(why.message(), "; use --run to start without it")};
  }
  start.notice(absl::StrCat(why.message(), "; it is left out"));
  return absl::OkStatus();
}

// Checks that what a superblock describes is on its device.
absl::Status CheckDevice(const Candidate& candidate) {
  const Superblock& superblock = candidate.superblock;
  const absl::StatusOr<Geometry> geometry = superblock.geometry();
  if (!geometry.ok()) return absl::OkStatus();  // The muster has more to say.
  RETURN_IF_ERROR(CheckPlacement(superblock, candidate.device->info()));
  if (superblock.role() == kRoleJournal)
    return CheckRing(superblock, *geometry);
  if (superblock.data_sectors * io::kSectorSize < geometry->member_bytes()) {
    return absl::DataLossError(
        "its data area is smaller than the array's members");
  }
  return absl::OkStatus();
}

Task<absl::StatusOr<std::vector<Candidate>>> ReadCandidates(
    const AssembleOptions& options, const StartOptions& start) {
  std::vector<Candidate> candidates;
  for (const DevicePtr& device : options.devices) {
    absl::StatusOr<Superblock> superblock = co_await ReadSuperblock(*device);
    if (options.uuid &&
        (absl::IsNotFound(superblock.status()) ||
         (superblock.ok() && superblock->array_uuid != *options.uuid))) {
      continue;
    }
    if (absl::IsNotFound(superblock.status())) {
      co_return absl::NotFoundError(
          absl::StrCat(superblock.status().message(),
                       ", so it is not part of an array; leave it out"));
    }
    if (superblock.ok()) {
      candidates.push_back(
          {.device = device, .superblock = *std::move(superblock)});
    } else {
      CO_RETURN_IF_ERROR(LeaveOut(superblock.status(), options, start));
    }
  }
  if (candidates.empty())
    co_return absl::NotFoundError("none of the devices belongs to the array");
  co_return candidates;
}

// The array that most of the devices belong to is the one that is meant.
absl::Status CheckOneArray(const std::vector<Candidate>& candidates) {
  const auto votes = [&](const Candidate& one) {
    return std::ranges::count_if(candidates, [&](const Candidate& other) {
      return IsSameArray(one.superblock, other.superblock);
    });
  };
  const Candidate& typical =
      *std::max_element(candidates.begin(), candidates.end(),
                        [&](const Candidate& a, const Candidate& b) {
                          return votes(a) < votes(b);
                        });
  for (const Candidate& candidate : candidates) {
    if (IsSameArray(candidate.superblock, typical.superblock)) continue;
    return absl::FailedPreconditionError(
        absl::StrCat(candidate.name(), ": it belongs to another array (",
                     FormatUuid(candidate.superblock.array_uuid), ") than ",
                     typical.name(), " does; leave it out"));
  }
  return absl::OkStatus();
}

// Reads the bad-block lists, and so marks the devices that can be used.
Task<absl::Status> Vet(std::vector<Candidate>& candidates,
                       const AssembleOptions& options,
                       const StartOptions& start) {
  for (Candidate& candidate : candidates) {
    absl::Status status = CheckDevice(candidate);
    if (status.ok()) {
      absl::StatusOr<BadBlocks> list =
          co_await ReadBadBlocks(*candidate.device, candidate.superblock);
      status = list.status();
      if (list.ok()) candidate.bad_blocks = *std::move(list);
    }
    if (!status.ok()) {
      CO_RETURN_IF_ERROR(
          LeaveOut(About(*candidate.device, status), options, start));
    }
  }
  co_return absl::OkStatus();
}

Task<absl::StatusOr<Bitmap>> ReadBitmap(Component& member,
                                        const Geometry& geometry) {
  const Superblock& superblock = member.superblock;
  CO_RETURN_IF_ERROR(
      CheckPlacement(superblock, member.info(), Bitmap::kHeaderBytes));
  const ByteRange first =
      BitmapArea(superblock, Bitmap::kHeaderBytes, member.info());
  const io::Buffer header(first.length);
  CO_RETURN_IF_ERROR(co_await member.Read(first.offset, header.bytes()));
  CO_ASSIGN_OR_RETURN(
      Bitmap bitmap,
      Bitmap::FromHeader(header.bytes(), superblock.array_uuid, geometry));
  CO_RETURN_IF_ERROR(CheckPlacement(superblock, member.info(), bitmap.size()));
  CO_RETURN_IF_ERROR(co_await member.Read(
      first.offset,
      bitmap.image().first(
          BitmapArea(superblock, bitmap.size(), member.info()).length)));
  bitmap.DistrustIfOlderThan(superblock.events);
  co_return bitmap;
}

// Every member has all the bits that were set before a write, so one copy will
// do.
Task<absl::Status> LoadBitmap(Blueprint& blueprint, const StartOptions& start) {
  absl::Status damage;
  for (const ComponentPtr& member : blueprint.components) {
    if (member->standing.role != DeviceRole::kActive || blueprint.bitmap)
      continue;
    absl::StatusOr<Bitmap> bitmap =
        co_await ReadBitmap(*member, blueprint.geometry);
    damage = About(*member, bitmap.status());
    if (bitmap.ok())
      blueprint.bitmap = std::make_shared<Bitmap>(*std::move(bitmap));
  }
  for (const ComponentPtr& component : blueprint.components) {
    if (damage.ok()) {
      damage = About(*component,
                     CheckPlacement(component->superblock, component->info(),
                                    blueprint.bitmap->size()));
    }
  }
  if (damage.ok()) co_return damage;
  if (!start.force) {
    co_return absl::DataLossError(
        absl::StrCat(damage.message(), "; --force starts without the bitmap"));
  }
  start.notice(absl::StrCat(damage.message(), "; going on without the bitmap"));
  blueprint.bitmap = nullptr;
  co_return absl::OkStatus();
}

// Takes over what the superblocks say of crashes.
absl::Status NoteMarks(Engine& engine, const Muster& muster,
                       const StartOptions& start) {
  const Superblock& newest = muster.newest;
  const Row end(muster.geometry.rows);
  const Annex annex = newest.annex.value_or(Annex{.trust = Trust::kSuspect});
  if (!annex.zeroing.empty() && annex.zeroing.end <= end &&
      !engine.roster.WithRole(DeviceRole::kJournal).empty()) {
    engine.backlog.set_zeroing(annex.zeroing);
    engine.recorder.Set(&Marks::zeroing, annex.zeroing);
  }
  if (muster.forced) {
    if (engine.recorder.bitmap()) engine.intent.SetAllBits();
    return NoteUnsynced(engine, Row(0), *muster.forced, start);
  }
  const bool in_sync =
      newest.resync_offset == kInSync ||
      (annex.trust == Trust::kInSync && !engine.backlog.zeroing().empty());
  // Linux writes on an array that is marked dirty without first updating it.
  if (annex.run_id != 0 && (in_sync || newest.has(kFeatureJournal)))
    engine.previous_run_id = annex.run_id;
  if (in_sync) return absl::OkStatus();
  return NoteUnsynced(
      engine, std::min(end, Row(newest.resync_offset / kSectorsPerPage)),
      annex.trust == Trust::kUsable ? Trust::kUsable : Trust::kSuspect, start);
}

}  // namespace

Task<StartedArray> AssembleArray(io::Loop& loop, AssembleOptions options,
                                 StartOptions start) {
  start = WithListeners(std::move(start));
  CO_ASSIGN_OR_RETURN(std::vector<Candidate> candidates,
                      co_await ReadCandidates(options, start));
  CO_RETURN_IF_ERROR(CheckOneArray(candidates));
  CO_RETURN_IF_ERROR(co_await Vet(candidates, options, start));
  CO_ASSIGN_OR_RETURN(
      const Muster muster,
      TakeMuster(std::move(candidates), options.run_degraded, start));

  Blueprint blueprint{.geometry = muster.geometry, .newest = muster.newest};
  for (const Candidate& candidate : muster.accepted) {
    blueprint.components.push_back(std::make_shared<Component>(
        loop, candidate.device, candidate.superblock, candidate.standing));
    if (candidate.bad_blocks)
      blueprint.components.back()->bad_blocks = *candidate.bad_blocks;
  }
  if (muster.newest.has(kFeatureBitmap))
    CO_RETURN_IF_ERROR(co_await LoadBitmap(blueprint, start));
  std::unique_ptr<Engine> engine =
      MakeEngine(loop, std::move(blueprint), start);
  CO_RETURN_IF_ERROR(NoteMarks(*engine, muster, start));
  CO_RETURN_IF_ERROR(co_await RecoverLog(*engine, start));
  co_return co_await Launch(std::move(engine), start);
}

}  // namespace nbdraid::raid
