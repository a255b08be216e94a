#include "raid/format/superblock_search.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/format/undo_log.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Task;

constexpr uint64_t kScanStep = io::kMiB;
constexpr uint64_t kMostScanned = 64 * io::kMiB;

bool IsAtEnd(const FoundSuperblock& one) {
  return one.place.offset > kPageSize;
}

std::optional<FoundSuperblock> Recognise(const io::BlockDevice& device,
                                         io::ConstBytes page, uint64_t offset) {
  if (!IsSuperblockAt(page, offset / kSectorSize)) return std::nullopt;
  FoundSuperblock one{.place = {.offset = offset, .length = kPageSize},
                      .superblock = DecodeSuperblock(page)};
  if (absl::IsNotFound(one.superblock.status()))
    one.superblock = absl::DataLossError("its md superblock is damaged");
  if (!one.superblock.ok()) {
    one.superblock = About(device, one.superblock.status());
    if (IsAtEnd(one)) one.data.length = offset;
    return one;
  }
  // RAID 0 and linear arrays use all of each member, and give no size.
  const Superblock& superblock = *one.superblock;
  const bool whole =
      superblock.member_sectors == 0 || superblock.role() == kRoleJournal;
  one.data = {
      .offset = superblock.data_offset * kSectorSize,
      .length = (whole ? superblock.data_sectors : superblock.member_sectors) *
                kSectorSize};
  return one;
}

Task<absl::Status> LookAt(io::BlockDevice& device, uint64_t sector,
                          FoundSuperblocks& found) {
  const io::Buffer page(kPageSize);
  const uint64_t offset = sector * kSectorSize;
  CO_RETURN_IF_ERROR(About(device, co_await device.Read(offset, page.bytes())));
  if (auto one = Recognise(device, page.bytes(), offset))
    found.push_back(*std::move(one));
  co_return absl::OkStatus();
}

// The last sound superblock that lies before `end`.
Task<std::optional<FoundSuperblock>> ScanBack(io::BlockDevice& device,
                                              uint64_t end) {
  constexpr uint64_t kFirst = 2 * kPageSize;
  const io::Buffer buffer(kScanStep);
  uint64_t leap = kScanStep;
  for (uint64_t scanned = 0; end > kFirst && scanned < kMostScanned;) {
    const uint64_t length = std::min(leap, end - kFirst);
    const absl::StatusOr<io::Extent> extent =
        co_await device.Describe(end - length, length);
    if (extent.ok() && extent->zero && extent->length >= length) {
      end -= length;
      leap *= 2;
      continue;
    }
    if (length > kScanStep) {
      leap /= 2;
      continue;
    }
    end -= length;
    scanned += length;
    const io::Bytes part = buffer.bytes().first(length);
    if (!(co_await device.Read(end, part)).ok()) break;
    for (uint64_t at = length; at > 0;) {
      at -= kPageSize;
      auto one = Recognise(device, part.subspan(at, kPageSize), end + at);
      if (one && one->superblock.ok()) co_return one;
    }
  }
  co_return std::nullopt;
}

Task<> FindDisplaced(io::BlockDevice& device, const Search& search,
                     FoundSuperblocks& found) {
  const uint64_t last = SuperblockSector(Metadata::k10, device.info().size);
  const size_t before = found.size();
  for (const uint64_t sector : search.likely_sectors) {
    if (found.size() == before && sector > kSectorsPerPage && sector < last &&
        sector % kSectorsPerPage == 0) {
      (co_await LookAt(device, sector, found)).IgnoreError();
    }
  }
  if (found.size() == before) {
    if (auto one = co_await ScanBack(device, last * kSectorSize))
      found.push_back(*std::move(one));
  }
  if (found.size() > before) found.back().displaced = true;
}

// One that was made for this device claims all of it, 1.0's place included.
void CompareSizes(const io::DeviceInfo& device, FoundSuperblocks& found) {
  uint64_t last = SuperblockSector(Metadata::k10, device.size);
  for (const FoundSuperblock& one : found) {
    if (one.displaced) last = one.place.offset / kSectorSize;
  }
  for (FoundSuperblock& one : found) {
    if (IsAtEnd(one) || !one.superblock.ok()) continue;
    const uint64_t end =
        one.superblock->data_offset + one.superblock->data_sectors;
    one.other_size = end <= last || end > device.size / kSectorSize;
  }
}

bool IsMadeForDevice(const FoundSuperblock& one) {
  return one.superblock.ok() && !one.other_size;
}

absl::Time Updated(const FoundSuperblock& one) {
  if (one.superblock.ok()) return one.superblock->updated;
  return one.foreign && one.foreign->array ? one.foreign->array->updated
                                           : absl::InfiniteFuture();
}

// How likely it is to be the device's own. A format at the end has its data
// from the start, so a client's superblock shows through there.
std::pair<int, absl::Time> Rank(const FoundSuperblock& one) {
  int rank = 0;
  if (IsMadeForDevice(one)) {
    rank = 5;
  } else if (IsAtEnd(one)) {
    rank = one.foreign ? 2 : 4;
  } else if (one.superblock.ok()) {
    // The larger of two mirrored journals claims only part of its device.
    rank = one.superblock->role() == kRoleJournal ? 3 : 1;
  }
  return {rank, Updated(one)};
}

// Whether `other` was out of use by the time that `own` was made.
bool IsLeftOver(const FoundSuperblock& other, const FoundSuperblock& own) {
  if (!own.superblock.ok() || other.other_size) return false;
  // Creation times are rounded down. In doubt, what a client may have written
  // at the start of the device is kept.
  return Updated(other) <
         own.superblock->created + absl::Seconds(IsAtEnd(own) ? 0 : 1);
}

void PutOwnFirst(FoundSuperblocks& found) {
  if (found.empty()) return;
  std::iter_swap(found.begin(), std::ranges::max_element(found, {}, Rank));
  const FoundSuperblock& own = found.front();
  for (size_t i = 1; i < found.size(); ++i) {
    found[i].nested =
        Overlap(found[i].place, own.data) && !IsLeftOver(found[i], own);
  }
}

}  // namespace

Task<absl::StatusOr<FoundSuperblocks>> FindSuperblocks(io::BlockDevice& device,
                                                       Search search) {
  const io::DeviceInfo& info = device.info();
  if (kPageSize % info.block_size != 0) {
    co_return About(
        device, absl::InvalidArgumentError("its blocks are larger than 4 KiB"));
  }
  FoundSuperblocks found;
  if (info.size < 4 * kPageSize) co_return found;
  absl::Status unreadable;
  for (const Metadata metadata :
       {Metadata::k12, Metadata::k11, Metadata::k10}) {
    unreadable.Update(
        co_await LookAt(device, SuperblockSector(metadata, info.size), found));
  }
  // One whose data cannot be on this device is no stand-in for what is unread.
  const auto overflows = [&](const FoundSuperblock& one) {
    return one.data.offset + one.data.length > info.size;
  };
  if (!unreadable.ok() && (search.all || std::ranges::all_of(found, overflows)))
    co_return unreadable;
  CompareSizes(info, found);

  const bool settled = std::ranges::any_of(found, IsMadeForDevice);
  if (search.all || !settled) {
    for (ForeignSuperblock& foreign : co_await FindForeignSuperblocks(device)) {
      found.push_back({.place = foreign.place,
                       .superblock = About(
                           device, absl::UnimplementedError(absl::StrCat(
                                       "it is part of ", foreign.description,
                                       ", which nbdraid does not serve"))),
                       .foreign = foreign,
                       .data = {.length = foreign.place.offset}});
    }
  }
  if (search.displaced && !settled && std::ranges::none_of(found, IsAtEnd)) {
    co_await FindDisplaced(device, search, found);
    CompareSizes(info, found);
  }
  PutOwnFirst(found);
  co_return found;
}

absl::StatusOr<Superblock> OwnSuperblock(
    const io::BlockDevice& device,
    const absl::StatusOr<FoundSuperblocks>& found) {
  RETURN_IF_ERROR(found.status());
  if (!found->empty()) return found->front().superblock;
  return absl::NotFoundError(
      absl::StrCat(device.info().name, ": no md superblock"));
}

Task<absl::Status> EraseFound(io::BlockDevice& device,
                              const FoundSuperblocks& found) {
  UndoLog undo;
  absl::Status status;
  // The device's own goes last, so that a cut brings no other to light.
  for (size_t left = found.size(); left > 0 && status.ok(); --left)
    status = co_await undo.Erase(device, found[left - 1].place);
  if (!status.ok()) co_await undo.Restore();
  co_return status;
}

Task<absl::Status> Wipe(io::BlockDevice& device) {
  CO_ASSIGN_OR_RETURN(const FoundSuperblocks found,
                      co_await FindSuperblocks(device, {.all = true}));
  co_return co_await EraseFound(device, found);
}

}  // namespace nbdraid::raid
