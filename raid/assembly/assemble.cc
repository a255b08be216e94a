#include "raid/assembly/assemble.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/assembly/shrunk_journal.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/bitmap.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/log/log_contents.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// A device that cannot be used counts as missing, if the user allows that.
absl::Status LeaveOut(const absl::Status& why, const AssembleOptions& options,
                      const StartOptions& start, const char* option = "--run") {
  if (!options.run_degraded && !start.force) {
    return {why.code(), absl::StrCat(why.message(), "; use ", option,
                                     " to start without it")};
  }
  start.notice(absl::StrCat(why.message(), "; it is left out"));
  return absl::OkStatus();
}

// Refuses, by its name, what md can do and we cannot.
absl::Status CheckServable(const Candidate& candidate) {
  const Superblock& superblock = candidate.superblock;
  std::string why;
  if (superblock.has(kFeatureVolumeJournal)) return absl::OkStatus();
  if (superblock.level < 4 || superblock.level > 6) {
    why = std::string(superblock.geometry().status().message());
  } else if (superblock.has(kFeatureClustered)) {
    why =
        "it is part of a clustered array, a feature that nbdraid does not have";
  } else if (superblock.has_unknown_fields) {
    why = "its md superblock uses newer fields that nbdraid does not know";
  } else {
    return absl::OkStatus();
  }
  return About(*candidate.device, absl::UnimplementedError(absl::StrCat(
                                      why, "; assemble it with Linux")));
}

// Checks that what a superblock describes is on its device.
absl::Status CheckDevice(Candidate& candidate) {
  Superblock& superblock = candidate.superblock;
  const absl::StatusOr<Geometry> geometry = superblock.geometry();
  if (!geometry.ok()) return absl::OkStatus();  // SelectDevices says why.
  if (superblock.has_unknown_fields) return CheckServable(candidate);
  const io::DeviceInfo& device = candidate.device->info();
  const bool was_enough =
      superblock.data_sectors * io::kSectorSize >= geometry->member_bytes();
  TrimToDevice(superblock, device);
  RETURN_IF_ERROR(CheckPlacement(superblock, device));
  if (superblock.role() == kRoleJournal)
    return CheckRing(superblock, *geometry);
  if (superblock.data_sectors * io::kSectorSize >= geometry->member_bytes())
    return absl::OkStatus();
  if (!was_enough) {
    return absl::DataLossError(
        "its data area is smaller than the array's members");
  }
  return absl::DataLossError(absl::StrCat(
      "it is smaller than its superblock says, and was truncated within its "
      "data, which ends at byte ",
      superblock.data_offset * io::kSectorSize + geometry->member_bytes()));
}

using Findings = std::vector<absl::StatusOr<FoundSuperblocks>>;

// Shows `visit` every superblock that could be decoded.
template <typename Visit>
void ForEachSuperblock(const Findings& findings, Visit visit) {
  for (const absl::StatusOr<FoundSuperblocks>& found : findings) {
    if (!found.ok()) continue;
    for (const FoundSuperblock& one : *found) {
      if (one.superblock.ok()) visit(*one.superblock);
    }
  }
}

Task<Findings> SearchDevices(const std::vector<DevicePtr>& devices) {
  Findings findings;
  for (const DevicePtr& device : devices)
    findings.push_back(co_await FindSuperblocks(*device));
  // A 1.0 member that has grown most likely has its superblock where the
  // others do.
  Search search{.displaced = true};
  ForEachSuperblock(findings, [&](const Superblock& superblock) {
    search.likely_sectors.push_back(superblock.super_offset);
  });
  for (size_t i = 0; i < devices.size(); ++i) {
    if (findings[i].ok() &&
        (findings[i]->empty() || findings[i]->front().other_size)) {
      findings[i] = co_await FindSuperblocks(*devices[i], search);
    }
  }
  co_return findings;
}

size_t CountDevicesOf(const Superblock& array, const Findings& findings) {
  std::set<uint32_t> numbers;
  ForEachSuperblock(findings, [&](const Superblock& superblock) {
    if (IsSameArray(superblock, array))
      numbers.insert(superblock.device_number);
  });
  return numbers.size();
}

// Where a client's array is just the size of a member, that member alone does
// not say which superblock is its own. The user or the other devices do.
absl::StatusOr<Superblock> Choose(size_t index, const Findings& findings,
                                  const AssembleOptions& options) {
  ASSIGN_OR_RETURN(Superblock first,
                   OwnSuperblock(*options.devices[index], findings[index]));
  for (const FoundSuperblock& one : *findings[index]) {
    if (!one.superblock.ok() || one.other_size) continue;
    const bool meant = options.uuid
                           ? one.superblock->array_uuid == options.uuid
                           : CountDevicesOf(*one.superblock, findings) > 1;
    if (meant) return one.superblock;
  }
  return first;
}

Task<absl::StatusOr<std::vector<Candidate>>> ReadCandidates(
    const AssembleOptions& options, const StartOptions& start) {
  const Findings findings = co_await SearchDevices(options.devices);
  std::vector<Candidate> candidates;
  for (size_t i = 0; i < findings.size(); ++i) {
    absl::StatusOr<Superblock> superblock = Choose(i, findings, options);
    const bool blank = findings[i].ok() && findings[i]->empty();
    const bool foreign =
        findings[i].ok() && absl::IsUnimplemented(superblock.status());
    if (options.uuid &&
        (blank || foreign ||
         (superblock.ok() && superblock->array_uuid != *options.uuid))) {
      continue;
    }
    if (blank) {
      co_return absl::NotFoundError(absl::StrCat(
          superblock.status().message(),
          ", so it is not part of an array; leave it out, or if it had "
          "metadata 1.0 and was resized, put its size back"));
    }
    if (foreign) {
      co_return absl::UnimplementedError(
          absl::StrCat(superblock.status().message(),
                       "; assemble it with Linux, or leave it out"));
    }
    if (superblock.ok()) {
      candidates.push_back(
          {.device = options.devices[i], .superblock = *std::move(superblock)});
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
      const bool only_journal =
          candidate.superblock.role() == kRoleJournal &&
          !candidate.superblock.has(kFeatureMirroredJournal);
      CO_RETURN_IF_ERROR(LeaveOut(About(*candidate.device, status), options,
                                  start, only_journal ? "--force" : "--run"));
    } else if (IsDisplaced(candidate.superblock, candidate.device->info())) {
      start.notice(absl::StrCat(
          candidate.name(),
          " has grown, so Linux will not find its 1.0 "
          "superblock; for that, put its size back to ",
          (candidate.superblock.super_offset + 2 * kSectorsPerPage) *
              io::kSectorSize,
          " bytes, or rebuild it"));
    }
  }
  co_return absl::OkStatus();
}

Task<absl::StatusOr<Bitmap>> ReadBitmap(ArrayDevice& member,
                                        const Geometry& geometry) {
  const Superblock& superblock = member.superblock;
  CO_ASSIGN_OR_RETURN(const io::Buffer header,
                      co_await ReadBitmapHeader(member, superblock));
  CO_ASSIGN_OR_RETURN(
      Bitmap bitmap,
      Bitmap::FromHeader(header.bytes(), superblock.array_uuid, geometry));
  CO_RETURN_IF_ERROR(CheckPlacement(superblock, member.info(), bitmap.size()));
  const ByteRange area = BitmapArea(superblock, bitmap.size(), member.info());
  CO_RETURN_IF_ERROR(
      co_await member.Read(area.offset, bitmap.image().first(area.length)));
  bitmap.DistrustIfOlderThan(superblock.events);
  co_return bitmap;
}

// Every member has all the bits that were set before a write, so one copy will
// do. Gives how far parity can be trusted as a result: a lockless bitmap alone
// knows where parity was never computed, though the superblocks say clean.
Task<absl::StatusOr<Trust>> LoadBitmap(AssembledArray& array,
                                       const StartOptions& start) {
  absl::Status damage;
  for (const ArrayDevicePtr& member : array.devices) {
    if (member->state.role != DeviceRole::kActive || array.bitmap ||
        absl::IsUnimplemented(damage)) {
      continue;
    }
    absl::StatusOr<Bitmap> bitmap =
        co_await ReadBitmap(*member, array.geometry);
    damage = About(*member, bitmap.status());
    if (bitmap.ok())
      array.bitmap = std::make_shared<Bitmap>(*std::move(bitmap));
  }
  for (const ArrayDevicePtr& device : array.devices) {
    if (damage.ok()) {
      damage = About(*device, CheckPlacement(device->superblock, device->info(),
                                             array.bitmap->size()));
    }
  }
  if (damage.ok()) co_return Trust::kInSync;
  if (!start.force) {
    co_return absl::DataLossError(absl::StrCat(
        damage.message(), "; --force starts without the bitmap, and resyncs"));
  }
  start.notice(absl::StrCat(damage.message(), "; going on without the bitmap"));
  array.bitmap = nullptr;
  // One that cannot be read may have been lockless too, but is unlikely to.
  co_return absl::IsUnimplemented(damage) ? Trust::kSuspect : Trust::kUsable;
}

}  // namespace

Task<absl::StatusOr<AssembledArray>> Assemble(io::Loop& loop,
                                              const AssembleOptions& options,
                                              const StartOptions& start,
                                              HalfRebuilt half_rebuilt) {
  CO_ASSIGN_OR_RETURN(std::vector<Candidate> candidates,
                      co_await ReadCandidates(options, start));
  CO_RETURN_IF_ERROR(CheckOneArray(candidates));
  CO_RETURN_IF_ERROR(CheckServable(Newest(candidates)));
  co_await FitShrunkJournals(loop, candidates);
  CO_RETURN_IF_ERROR(co_await Vet(candidates, options, start));
  CO_ASSIGN_OR_RETURN(const DeviceSelection selection,
                      SelectDevices(std::move(candidates), options.run_degraded,
                                    half_rebuilt, start));

  AssembledArray array{.geometry = selection.geometry,
                       .newest = selection.newest,
                       .forced = selection.forced};
  for (const Candidate& candidate : selection.accepted) {
    array.devices.push_back(std::make_shared<ArrayDevice>(
        loop, candidate.device, candidate.superblock, candidate.state));
    if (candidate.bad_blocks)
      array.devices.back()->bad_blocks = *candidate.bad_blocks;
  }

  if (selection.newest.has(kFeatureBitmap)) {
    CO_ASSIGN_OR_RETURN(array.trust_by_bitmap,
                        co_await LoadBitmap(array, start));
  }
  co_return array;
}

}  // namespace nbdraid::raid
