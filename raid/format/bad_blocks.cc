#include "raid/format/bad_blocks.h"

#include <algorithm>
#include <cstddef>

#include "absl/status/status.h"
#include "io/little_endian.h"
#include "io/status_macros.h"
#include "raid/format/placement.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

constexpr int kLengthBits = 10;
constexpr uint64_t kEndOfList = ~uint64_t{0};
constexpr uint64_t kMostEntryBytes = 512 * io::kSectorSize;
constexpr int kLargestShift = 3;

}  // namespace

BadBlocks::BadBlocks(const Superblock& superblock)
    : data_offset_(superblock.data_offset),
      capacity_(BadBlockBytes(superblock) / sizeof(uint64_t)) {}

absl::StatusOr<BadBlocks> BadBlocks::Decode(const Superblock& superblock,
                                            io::ConstBytes list) {
  const int shift = superblock.bad_block_shift;
  if (shift > kLargestShift) {
    return absl::DataLossError(
        "its bad-block list counts in units above 4 KiB");
  }
  BadBlocks blocks(superblock);
  const uint64_t data_begin = superblock.data_offset;
  for (size_t at = 0; at + sizeof(uint64_t) <= list.size();
       at += sizeof(uint64_t)) {
    const auto entry = io::Load<uint64_t>(list, at);
    if (entry == kEndOfList) break;
    const uint64_t begin = entry >> kLengthBits << shift;
    const uint64_t end = begin + ((entry % (1U << kLengthBits)) << shift);
    if (end == begin || end <= data_begin) continue;
    const uint64_t last = std::min(end - data_begin, superblock.member_sectors);
    for (Row row((std::max(begin, data_begin) - data_begin) / kSectorsPerPage);
         row < Row(io::DivideUp(last, kSectorsPerPage)); ++row) {
      blocks.rows_.insert(row);
    }
  }
  if (blocks.Ranges().size() > blocks.capacity_)
    return absl::DataLossError("its bad-block list is too long");
  return blocks;
}

Row BadBlocks::FirstIn(RowRange rows) const {
  const auto first = rows_.lower_bound(rows.begin);
  return first == rows_.end() ? rows.end : std::min(*first, rows.end);
}

std::vector<ByteRange> BadBlocks::Ranges() const {
  std::vector<ByteRange> ranges;
  for (const Row row : rows_) {
    const uint64_t offset = row.value() * kPageSize;
    if (ranges.empty() ||
        ranges.back().offset + ranges.back().length != offset ||
        ranges.back().length == kMostEntryBytes) {
      ranges.push_back({.offset = offset});
    }
    ranges.back().length += kPageSize;
  }
  return ranges;
}

bool BadBlocks::Add(Row row) {
  if (!rows_.insert(row).second || Ranges().size() <= capacity_) return true;
  rows_.erase(row);
  return false;
}

bool BadBlocks::Remove(RowRange rows) {
  const std::vector<Row> removed(rows_.lower_bound(rows.begin),
                                 rows_.lower_bound(rows.end));
  for (const Row row : removed) rows_.erase(row);
  if (Ranges().size() <= capacity_) return true;
  rows_.insert(removed.begin(), removed.end());
  return false;
}

io::Buffer BadBlocks::Encode() const {
  io::Buffer list(capacity_ * sizeof(uint64_t));
  std::ranges::fill(list.bytes(), std::byte{0xff});
  size_t at = 0;
  for (const ByteRange range : Ranges()) {
    const uint64_t sector = data_offset_ + range.offset / io::kSectorSize;
    io::Store<uint64_t>(list.bytes(), at,
                        sector << kLengthBits | range.length / io::kSectorSize);
    at += sizeof(uint64_t);
  }
  return list;
}

uint64_t BadBlockBytes(const Superblock& superblock) {
  return superblock.bad_block_offset == 0
             ? 0
             : superblock.bad_block_sectors * io::kSectorSize;
}

io::Task<absl::StatusOr<BadBlocks>> ReadBadBlocks(
    io::BlockDevice& device, const Superblock& superblock) {
  if (!superblock.has(kFeatureBadBlocks) || BadBlockBytes(superblock) == 0)
    co_return BadBlocks(superblock);
  CO_RETURN_IF_ERROR(CheckPlacement(superblock, device.info()));
  const io::Buffer list(BadBlockBytes(superblock));
  CO_RETURN_IF_ERROR(
      co_await device.Read(BadBlockArea(superblock).offset, list.bytes()));
  co_return BadBlocks::Decode(superblock, list.bytes());
}

}  // namespace nbdraid::raid
