#include "raid/format/placement.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "absl/strings/str_cat.h"
#include "raid/format/bad_blocks.h"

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

// The bitmap or the PPL. Linux needs it at the same distance from the
// superblock on every member, so it never moves.
ByteRange SharedArea(const Superblock& superblock, uint64_t bitmap_bytes,
                     const io::DeviceInfo& device) {
  if (bitmap_bytes > 0) return BitmapArea(superblock, bitmap_bytes, device);
  ByteRange area = PplHeaderArea(superblock);
  if (area.length == 0) return area;
  const uint64_t sectors =
      static_cast<uint32_t>(superblock.bitmap_offset) >> 16;
  area.length = std::max(area.length, sectors * kSectorSize);
  return area;
}

// `places`, or none if md uses any of them.
std::vector<ByteRange> IfUnused(std::vector<ByteRange> places,
                                const Superblock& superblock,
                                const io::DeviceInfo& device,
                                uint64_t bitmap_bytes) {
  const ByteRange data{.offset = superblock.data_offset * kSectorSize,
                       .length = superblock.data_sectors * kSectorSize};
  for (const ByteRange place : places) {
    if (place.end() > device.size || place.length % device.block_size != 0 ||
        Overlap(place, data) || Overlap(place, BadBlockArea(superblock)) ||
        Overlap(place, SharedArea(superblock, bitmap_bytes, device))) {
      return {};
    }
  }
  return places;
}

// Packs the small areas beside the superblock. Gives the sectors between which
// the data may then lie.
std::pair<uint64_t, uint64_t> Pack(Superblock& superblock,
                                   const io::DeviceInfo& device,
                                   uint64_t bitmap_bytes) {
  const ByteRange shared = SharedArea(superblock, bitmap_bytes, device);
  const uint64_t list = BadBlockBytes(superblock) > 0 ? kSectorsPerPage : 0;
  const uint64_t own = superblock.super_offset;
  const auto put_list = [&](uint64_t sector) {
    if (list == 0) return;
    superblock.bad_block_offset = static_cast<int32_t>(sector - own);
    superblock.bad_block_sectors = kPageSectors;
  };
  if (superblock.metadata() != Metadata::k10) {
    const uint64_t free_from = std::max(
        own + 2 * kSectorsPerPage,
        io::RoundUp(shared.offset + shared.length, kPageSize) / kSectorSize);
    put_list(free_from);
    return {free_from + list, device.size / kSectorSize};
  }
  uint64_t end = own;
  if (shared.length > 0)
    end = std::min(end, io::RoundDown(shared.offset, kPageSize) / kSectorSize);
  if (list > 0 && shared.offset + shared.length <= (own - list) * kSectorSize) {
    put_list(own - list);
    return {0, std::min(end, own - list)};
  }
  end -= std::min(end, list);
  put_list(end);
  return {0, end};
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

std::vector<ByteRange> ExtensionPlaces(const Superblock& superblock,
                                       const io::DeviceInfo& device,
                                       uint64_t bitmap_bytes) {
  // Far enough apart for each to grow, and within the least head room that we
  // or mdadm leave.
  std::vector<ByteRange> places = {
      {.offset = 256 * io::kKiB, .length = kPageSize},
      {.offset = 512 * io::kKiB, .length = kPageSize}};
  if (superblock.metadata() == Metadata::k10) {
    // Only the page after the superblock is sure to be there.
    const uint64_t page = NearSuperblock(superblock, kPageSectors);
    places = {{.offset = page, .length = kSmallestExtensionBytes},
              {.offset = page + kSmallestExtensionBytes,
               .length = kSmallestExtensionBytes}};
  }
  return IfUnused(std::move(places), superblock, device, bitmap_bytes);
}

std::vector<ByteRange> RowMapPlaces(const Superblock& superblock,
                                    const io::DeviceInfo& device,
                                    uint64_t bitmap_bytes) {
  if (superblock.metadata() == Metadata::k10) return {};
  // Each follows a copy of the extension area.
  return IfUnused({{.offset = 260 * io::kKiB, .length = 252 * io::kKiB},
                   {.offset = 516 * io::kKiB, .length = 252 * io::kKiB}},
                  superblock, device, bitmap_bytes);
}

absl::Status CheckPlacement(const Superblock& superblock,
                            const io::DeviceInfo& device,
                            uint64_t bitmap_bytes) {
  const uint64_t sectors = device.size / kSectorSize;
  if (superblock.data_offset > sectors ||
      superblock.data_sectors > sectors - superblock.data_offset) {
    return absl::DataLossError(absl::StrCat(
        "it is smaller than its superblock says, ",
        (superblock.data_offset + superblock.data_sectors) * kSectorSize,
        " bytes; if it was truncated, put its size back or copy it to a larger "
        "device"));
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
           std::optional<uint64_t> data_offset_bytes, uint64_t bitmap_room) {
  const int32_t bitmap_sectors =
      bitmap ? static_cast<int32_t>(bitmap_room / kSectorSize) : 0;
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

void PlaceAlike(Superblock& superblock, const io::DeviceInfo& device,
                uint64_t member_bytes, uint64_t bitmap_bytes) {
  uint64_t end = device.size / kSectorSize;
  if (superblock.metadata() == Metadata::k10) {
    const uint64_t gap = superblock.super_offset - superblock.data_offset -
                         superblock.data_sectors;
    superblock.super_offset = SuperblockSector(Metadata::k10, device.size);
    end = superblock.super_offset - std::min(gap, superblock.super_offset);
  }
  FillWithData(superblock, end);
  const uint64_t needed = member_bytes / kSectorSize;
  if (superblock.data_sectors >= needed &&
      CheckPlacement(superblock, device, bitmap_bytes).ok()) {
    return;
  }
  const auto [first, last] = Pack(superblock, device, bitmap_bytes);
  const uint64_t usual = first > 0 ? kDefaultDataOffset / kSectorSize : 0;
  const uint64_t most = std::min(last - std::min(last, needed),
                                 std::max(superblock.data_offset, usual));
  uint64_t offset = io::RoundDown(most, io::kMiB / kSectorSize);
  if (offset < first) offset = io::RoundDown(most, kSectorsPerPage);
  superblock.data_offset = std::max(offset, first);
  FillWithData(superblock, last);
}

uint64_t DefaultDataOffset(uint64_t device_bytes, uint64_t chunk_bytes,
                           std::optional<uint64_t> member_bytes) {
  if (device_bytes < 2 * io::kGiB) return kDefaultDataOffset;
  // A power of two up to 1/1024 of the device, that holds two chunks.
  const uint64_t head_room =
      std::min(128 * io::kMiB,
               std::max(std::bit_floor(device_bytes / 1024), 2 * chunk_bytes));
  const uint64_t unused =
      device_bytes - std::min(device_bytes, member_bytes.value_or(0));
  return std::clamp(io::RoundDown(unused, io::kMiB), kDefaultDataOffset,
                    kDefaultDataOffset + head_room);
}

void TrimToDevice(Superblock& superblock, const io::DeviceInfo& device) {
  const uint64_t sectors = device.size / kSectorSize;
  if (superblock.role() != kRoleJournal && superblock.data_offset < sectors &&
      superblock.data_sectors > sectors - superblock.data_offset) {
    FillWithData(superblock, sectors);
  }
}

bool IsDisplaced(const Superblock& superblock, const io::DeviceInfo& device) {
  return superblock.metadata() == Metadata::k10 &&
         superblock.super_offset !=
             SuperblockSector(Metadata::k10, device.size);
}

}  // namespace nbdraid::raid
