#include "raid/format/row_maps.h"

#include <cstddef>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/placement.h"
#include "raid/format/sectioned_block.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

constexpr uint32_t kMagic = 0x6d726e62;
constexpr uint32_t kFreeSection = 1;
constexpr uint32_t kOpenSection = 2;
constexpr uint32_t kBlankSection = 3;
constexpr uint32_t kRebuiltSection = 4;
constexpr int kDigitBits = 7;
constexpr uint8_t kMore = 1 << kDigitBits;

// The distance from each end of a range to the next, in LEB128.
std::string Encode(const RowSet& rows) {
  std::string bytes;
  Row last;
  for (const auto& [begin, end] : rows.ranges()) {
    for (const Row row : {begin, end}) {
      uint64_t step = row - std::exchange(last, row);
      for (; step >= kMore; step >>= kDigitBits)
        bytes.push_back(static_cast<char>(step % kMore + kMore));
      bytes.push_back(static_cast<char>(step));
    }
  }
  return bytes;
}

bool Decode(const std::string& bytes, Row end, RowSet& rows) {
  constexpr int kMostBits = 56;
  Row row;
  Row begin;
  bool inside = false;
  int shift = 0;
  for (const char byte : bytes) {
    const auto digit = static_cast<uint8_t>(byte);
    row += static_cast<uint64_t>(digit % kMore) << shift;
    shift = digit < kMore ? 0 : shift + kDigitBits;
    if (row > end || shift >= kMostBits) return false;
    if (shift > 0) continue;
    if (std::exchange(inside, !inside)) rows.Add({begin, row});
    begin = row;
  }
  return shift == 0 && !inside;
}

Task<RowMaps> ReadCopy(io::BlockDevice& device, const Superblock& superblock,
                       ByteRange place, Row end) {
  io::Buffer copy(kPageSize);
  if (!(co_await device.Read(place.offset, copy.bytes())).ok())
    co_return RowMaps{};
  if (const size_t length = ClaimedLength(copy.bytes());
      length > kPageSize && length <= place.length) {
    copy = io::Buffer(io::RoundUp(length, kPageSize));
    if (!(co_await device.Read(place.offset, copy.bytes())).ok())
      co_return RowMaps{};
  }
  std::optional<SectionedBlock> block =
      DecodeSectionedBlock(kMagic, copy.bytes(), superblock);
  if (!block) co_return RowMaps{};
  RowMaps maps{.generation = block->generation};
  std::map<uint32_t, std::string>& sections = block->sections;
  const bool valid =
      Decode(sections[kFreeSection], end, maps.free) &&
      Decode(sections[kOpenSection], end, maps.open) &&
      Decode(sections[kBlankSection], end, maps.blank) &&
      (!sections.contains(kRebuiltSection) ||
       Decode(sections[kRebuiltSection], end, maps.rebuilt.emplace()));
  co_return valid ? maps : RowMaps{};
}

}  // namespace

Task<absl::Status> WriteRowMaps(io::BlockDevice& device,
                                const Superblock& superblock,
                                uint64_t bitmap_bytes, const RowMaps& maps) {
  SectionedBlock block{.generation = maps.generation,
                       .sections = {{kFreeSection, Encode(maps.free)},
                                    {kOpenSection, Encode(maps.open)},
                                    {kBlankSection, Encode(maps.blank)}}};
  if (maps.rebuilt) block.sections[kRebuiltSection] = Encode(*maps.rebuilt);
  const std::vector<ByteRange> places =
      RowMapPlaces(superblock, device.info(), bitmap_bytes);
  if (places.empty() || block.EncodedBytes() > places[0].length)
    co_return absl::ResourceExhaustedError(
        "it has no room for the map of free space");
  const io::Buffer copy(io::RoundUp(block.EncodedBytes(), kPageSize));
  EncodeSectionedBlock(kMagic, block, superblock, copy.bytes());
  for (const ByteRange place : places)
    CO_RETURN_IF_ERROR(co_await device.Write(place.offset, copy.bytes(),
                                             io::Durability::kDurable));
  co_return absl::OkStatus();
}

Task<std::array<RowMaps, 2>> ReadRowMaps(io::BlockDevice& device,
                                         const Superblock& superblock,
                                         uint64_t bitmap_bytes, Row end) {
  std::array<RowMaps, 2> copies;
  const std::vector<ByteRange> places =
      RowMapPlaces(superblock, device.info(), bitmap_bytes);
  for (size_t i = 0; i < places.size(); ++i)
    copies[i] = co_await ReadCopy(device, superblock, places[i], end);
  co_return copies;
}

}  // namespace nbdraid::raid
