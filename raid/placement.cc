#include "raid/placement.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "raid/bad_blocks.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;

constexpr uint64_t kDefaultDataOffset = io::kMiB;
constexpr auto kPageSectors = static_cast<int32_t>(kSectorsPerPage);

uint64_t UnitOf(const io::DeviceInfo& device) {
  return std::max<uint64_t>(device.block_size, kSectorSize);
}

// A place before the device's start wraps round to one far beyond its end.
uint64_t NearSuperblock(const Superblock& superblock, int64_t sectors) {
  return (superblock.super_offset + static_cast<uint64_t>(sectors)) *
         kSectorSize;
}

void FillWithData(Superblock& superblock, uint64_t end_sector) {
  superblock.data_sectors =
      io::RoundDown(end_sector - std::min(end_sector, superblock.data_offset),
                    kSectorsPerPage);
}

}  // namespace

ByteRange BadBlockArea(const Superblock& superblock) {
  return {.offset = NearSuperblock(superblock, superblock.bad_block_offset),
          .length = BadBlockBytes(superblock)};
}

ByteRange BitmapArea(const Superblock& superblock, uint64_t bytes,
                     const io::DeviceInfo& device) {
  return {.offset = NearSuperblock(superblock, superblock.bitmap_offset),
          .length = io::RoundUp(bytes, UnitOf(device))};
}

ByteRange PplHeaderArea(const Superblock& superblock) {
  if (!superblock.has(kPplFeatures)) return {};
  return {.offset = NearSuperblock(
              superblock, static_cast<int16_t>(superblock.bitmap_offset)),
          .length = kPageSize};
}

absl::Status CheckPlacement(const Superblock& superblock,
                            const io::DeviceInfo& device,
                            uint64_t bitmap_bytes) {
  const uint64_t sectors = device.size / kSectorSize;
  if (superblock.data_offset > sectors ||
      superblock.data_sectors > sectors - superblock.data_offset) {
    return absl::DataLossError(
        "it is smaller than its superblock says; was it truncated?");
  }
  if (BadBlockBytes(superblock) > kPageSize)
    return absl::DataLossError("its bad-block list is larger than 4 KiB");
  struct Area {
    const char* name;
    ByteRange range;
  };
  std::vector<Area> areas = {
      {"superblock",
       {.offset = superblock.super_offset * kSectorSize,
        .length = io::RoundUp(superblock.EncodedBytes(), UnitOf(device))}},
      {"data area",
       {.offset = superblock.data_offset * kSectorSize,
        .length =
            io::RoundDown(superblock.data_sectors * kSectorSize, kPageSize)}},
      {"bad-block list", BadBlockArea(superblock)},
      {"bitmap", BitmapArea(superblock, bitmap_bytes, device)},
      {"PPL", PplHeaderArea(superblock)},
  };
  std::erase_if(areas, [](const Area& area) { return area.range.length == 0; });
  std::sort(areas.begin(), areas.end(), [](const Area& a, const Area& b) {
    return a.range.offset < b.range.offset;
  });
  uint64_t free_from = 0;
  for (const auto& [name, range] : areas) {
    if (range.offset < free_from || range.offset > device.size ||
        range.length > device.size - range.offset) {
      return absl::DataLossError(absl::StrCat(
          "its ", name, " overlaps another area or the end of the device"));
    }
    if ((range.offset | range.length) % device.block_size != 0) {
      return absl::DataLossError(
          absl::StrCat("its ", name, " is not aligned to its ",
                       device.block_size, "-byte sectors"));
    }
    free_from = range.offset + range.length;
  }
  return absl::OkStatus();
}

void Place(Superblock& superblock, const io::DeviceInfo& device,
           Metadata metadata, bool bitmap,
           std::optional<uint64_t> data_offset_bytes) {
  const int32_t bitmap_sectors =
      bitmap ? static_cast<int32_t>(kBitmapRoom / kSectorSize) : 0;
  const bool at_end = metadata == Metadata::k10;
  superblock.super_offset = SuperblockSector(metadata, device.size);
  superblock.data_offset =
      data_offset_bytes.value_or(at_end ? 0 : kDefaultDataOffset) / kSectorSize;
  superblock.bad_block_shift = 0;
  superblock.bad_block_sectors = kPageSectors;
  superblock.bad_block_offset =
      at_end ? -kPageSectors
             : kPageSectors + std::max(bitmap_sectors, kPageSectors);
  superblock.bitmap_offset = 0;
  if (bitmap) {
    superblock.bitmap_offset =
        at_end ? -kPageSectors - bitmap_sectors : kPageSectors;
  }
  FillWithData(superblock,
               at_end ? superblock.super_offset - kPageSectors - bitmap_sectors
                      : device.size / kSectorSize);
}

void PlaceAlike(Superblock& superblock, const io::DeviceInfo& device) {
  if (superblock.metadata() != Metadata::k10) {
    FillWithData(superblock, device.size / kSectorSize);
    return;
  }
  const uint64_t gap = superblock.super_offset - superblock.data_offset -
                       superblock.data_sectors;
  superblock.super_offset = SuperblockSector(Metadata::k10, device.size);
  FillWithData(superblock, superblock.super_offset -
                               std::min(gap, superblock.super_offset));
}

}  // namespace nbdraid::raid
