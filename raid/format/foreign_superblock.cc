#include "raid/format/foreign_superblock.h"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "io/little_endian.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;

// 0.90 starts the last whole unit of this size.
constexpr uint64_t kOldUnit = 64 * io::kKiB;
// Its fields are words, in the byte order of the machine that wrote them.
constexpr size_t kMajorVersionWord = 1;
constexpr size_t kCreatedWord = 6;
constexpr size_t kLevelWord = 7;
constexpr size_t kRaidDisksWord = 10;
constexpr size_t kUpdatedWord = 32;
constexpr size_t kUuidWords[] = {5, 13, 14, 15};

struct Container {
  const char* metadata;
  const char* description;
  std::string_view magic;
  uint64_t sectors_from_end;
};

constexpr Container kContainers[] = {
    {"imsm", "an Intel IMSM container", "Intel Raid ISM Cfg Sig. ", 2},
    {"ddf", "a DDF container", "\xde\x11\xde\x11", 1},
};

std::optional<ForeignSuperblock> DecodeOld(io::ConstBytes page,
                                           uint64_t offset) {
  const bool big_endian = io::Load<uint32_t>(page, 0) != kSuperblockMagic;
  const auto word = [&](size_t index) {
    const auto value = io::Load<uint32_t>(page, index * sizeof(uint32_t));
    return big_endian ? __builtin_bswap32(value) : value;
  };
  if (word(0) != kSuperblockMagic || word(kMajorVersionWord) != 0)
    return std::nullopt;
  ForeignSuperblock::Array array{
      .level = static_cast<int32_t>(word(kLevelWord)),
      .raid_disks = word(kRaidDisksWord),
      .created = absl::FromUnixSeconds(word(kCreatedWord)),
      .updated = absl::FromUnixSeconds(word(kUpdatedWord))};
  for (size_t i = 0; i < array.uuid.size(); ++i) {
    array.uuid[i] =
        static_cast<uint8_t>(word(kUuidWords[i / 4]) >> (24 - i % 4 * 8));
  }
  return ForeignSuperblock{
      .place = {.offset = offset, .length = kPageSize},
      .metadata = "0.90",
      .description =
          absl::StrCat("a ", MdLevelName(array.level), " array with md's ",
                       big_endian ? "big-endian " : "", "0.90 superblock"),
      .array = array};
}

}  // namespace

io::Task<std::vector<ForeignSuperblock>> FindForeignSuperblocks(
    io::BlockDevice& device) {
  std::vector<ForeignSuperblock> found;
  const uint64_t end =
      io::RoundDown(device.info().size,
                    std::max<uint64_t>(device.info().block_size, kSectorSize));
  if (end < 2 * kOldUnit) co_return found;

  const io::Buffer buffer(2 * kPageSize);
  const io::Bytes page = buffer.bytes().first(kPageSize);
  if (const uint64_t offset = io::RoundDown(end, kOldUnit) - kOldUnit;
      (co_await device.Read(offset, page)).ok()) {
    if (auto old = DecodeOld(page, offset)) found.push_back(*std::move(old));
  }
  if (!(co_await device.Read(end - buffer.size(), buffer.bytes())).ok())
    co_return found;
  for (const Container& container : kContainers) {
    // A file may be the image of a disk with either size of sector.
    for (const uint64_t sector : {kSectorSize, kPageSize}) {
      const uint64_t from_end = container.sectors_from_end * sector;
      if (std::memcmp(buffer.bytes().last(from_end).data(),
                      container.magic.data(), container.magic.size()) == 0) {
        found.push_back(
            {.place = {.offset = end - from_end, .length = kSectorSize},
             .metadata = container.metadata,
             .description = container.description});
      }
    }
  }
  co_return found;
}

}  // namespace nbdraid::raid
