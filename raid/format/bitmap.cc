#include "raid/format/bitmap.h"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstring>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "io/little_endian.h"
#include "io/status_macros.h"
#include "raid/format/bitmap_layout.h"
#include "raid/format/placement.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Load;
using io::Store;
namespace layout = bitmap_layout;

constexpr uint32_t kSweepSeconds = 5;

constexpr uint64_t kUsualRegionBytes = 64 * io::kMiB;
constexpr uint64_t kLargestRegionBytes = 2 * io::kGiB;
constexpr uint64_t kFewestRegions = 64;
constexpr uint64_t kMostRegionsMade = (kBitmapRoom - Bitmap::kHeaderBytes) * 8;
constexpr uint64_t kMostRegionsRead = uint64_t{1} << 24;

bool IsRegionSize(uint64_t bytes) {
  return std::has_single_bit(bytes) && bytes >= kPageSize &&
         bytes <= kLargestRegionBytes;
}

}  // namespace

Bitmap::Bitmap(uint64_t region_rows, uint64_t regions)
    : region_rows_(region_rows),
      regions_(regions),
      image_(io::Buffer::Zeroed(io::RoundUp(size(), kPageSize))) {}

absl::StatusOr<Bitmap> Bitmap::Create(const Uuid& uuid,
                                      const Geometry& geometry,
                                      std::optional<uint64_t> region_bytes) {
  const uint64_t member_bytes = geometry.member_bytes();
  const uint64_t smallest =
      std::bit_ceil(io::DivideUp(member_bytes, kMostRegionsMade));
  const uint64_t usual =
      std::clamp(std::bit_floor(member_bytes / kFewestRegions),
                 geometry.chunk_bytes, kUsualRegionBytes);
  const uint64_t bytes = region_bytes.value_or(std::max(smallest, usual));
  if (!IsRegionSize(bytes) || bytes < smallest) {
    return absl::InvalidArgumentError(
        "the bitmap chunk must be a power of two from 4K to 2G, and at least a "
        "millionth of a member");
  }
  Bitmap bitmap(bytes / kPageSize, io::DivideUp(member_bytes, bytes));
  const io::Bytes header = bitmap.image();
  Store<uint32_t>(header, 0, layout::kMagic);
  Store<uint32_t>(header, layout::kVersionAt, layout::kVersion);
  std::memcpy(&header[layout::kUuidAt], uuid.data(), uuid.size());
  Store<uint64_t>(header, layout::kSyncSectorsAt,
                  member_bytes / io::kSectorSize);
  Store<uint32_t>(header, layout::kRegionBytesAt, static_cast<uint32_t>(bytes));
  Store<uint32_t>(header, layout::kSweepSecondsAt, kSweepSeconds);
  return bitmap;
}

absl::StatusOr<Bitmap> Bitmap::FromHeader(io::ConstBytes header,
                                          const Uuid& uuid,
                                          const Geometry& geometry) {
  if (const std::string kind = ForeignKind(header); !kind.empty()) {
    return absl::UnimplementedError(absl::StrCat(
        "its bitmap is ", kind, ", a kind that nbdraid does not keep"));
  }
  const uint64_t bytes = Load<uint32_t>(header, layout::kRegionBytesAt);
  if (Load<uint32_t>(header, 0) != layout::kMagic ||
      std::memcmp(&header[layout::kUuidAt], uuid.data(), uuid.size()) != 0 ||
      !IsRegionSize(bytes) ||
      geometry.member_bytes() / bytes > kMostRegionsRead) {
    return absl::DataLossError("the header of its bitmap is damaged");
  }
  return Bitmap(bytes / kPageSize,
                io::DivideUp(geometry.member_bytes(), bytes));
}

std::string Bitmap::ForeignKind(io::ConstBytes header) {
  const auto version = Load<uint32_t>(header, layout::kVersionAt);
  if (Load<uint32_t>(header, 0) != layout::kMagic ||
      version == layout::kVersion)
    return "";
  const char* name = version == 3   ? "host-endian"
                     : version == 5 ? "clustered"
                     : version == 6 ? "lockless"
                                    : "unknown";
  return absl::StrCat(name, " (version ", version, ")");
}

bool Bitmap::Test(uint64_t region) const {
  return (Load<uint8_t>(image(), kHeaderBytes + region / 8) >> (region % 8) &
          1) != 0;
}

void Bitmap::Assign(uint64_t region, bool set) {
  if (Test(region) == set) return;
  const uint64_t at = kHeaderBytes + region / 8;
  image()[at] ^= std::byte{1} << (region % 8);
  changed_begin_ = std::min(changed_begin_, at);
  changed_end_ = std::max(changed_end_, at + 1);
}

Row Bitmap::FirstSetIn(RowRange rows) const {
  Row row = rows.begin;
  while (row < rows.end && !Test(RegionOf(row)))
    row = Row((RegionOf(row) + 1) * region_rows_);
  return std::min(row, rows.end);
}

void Bitmap::DistrustIfOlderThan(uint64_t events) {
  const auto state = Load<uint32_t>(image(), layout::kStateAt);
  if (Load<uint64_t>(image(), layout::kEventsAt) >= events &&
      (state & layout::kStaleOrFailed) == 0) {
    return;
  }
  Store<uint32_t>(image(), layout::kStateAt, state & ~layout::kStaleOrFailed);

  for (uint64_t region = 0; region < regions_; ++region) Assign(region, true);
  set_events_cleared(events);
}

void Bitmap::set_events(uint64_t events) {
  Store<uint64_t>(image(), layout::kEventsAt, events);
}
uint64_t Bitmap::events_cleared() const {
  return Load<uint64_t>(image(), layout::kEventsClearedAt);
}
void Bitmap::set_events_cleared(uint64_t events) {
  Store<uint64_t>(image(), layout::kEventsClearedAt, events);
}

ByteRange Bitmap::TakeChanges() {
  const uint64_t begin = std::exchange(changed_begin_, ~uint64_t{0});
  const uint64_t end = std::exchange(changed_end_, 0);
  return begin < end ? ByteRange{.offset = begin, .length = end - begin}
                     : ByteRange{};
}

io::Task<absl::StatusOr<io::Buffer>> ReadBitmapHeader(
    io::BlockDevice& device, const Superblock& superblock) {
  CO_RETURN_IF_ERROR(
      CheckPlacement(superblock, device.info(), Bitmap::kHeaderBytes));
  const ByteRange area =
      BitmapArea(superblock, Bitmap::kHeaderBytes, device.info());
  io::Buffer header(area.length);
  CO_RETURN_IF_ERROR(co_await device.Read(area.offset, header.bytes()));
  co_return header;
}

}  // namespace nbdraid::raid
