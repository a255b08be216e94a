#include "tests/fuzz/damage.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <span>
#include <vector>

#include "io/crc32c.h"
#include "io/little_endian.h"

namespace nbdraid::fuzz {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Load;
using io::Store;

struct Field {
  size_t offset;
  size_t size;
};

constexpr std::array<Field, 32> kSuperblockFields{
    {{4, 4},   {8, 1},   {9, 1},   {8, 4},   {16, 1},  {32, 8},  {64, 8},
     {72, 4},  {76, 4},  {80, 8},  {88, 4},  {92, 4},  {96, 4},  {98, 2},
     {104, 8}, {128, 8}, {136, 8}, {144, 8}, {152, 8}, {160, 4}, {184, 1},
     {185, 1}, {186, 2}, {188, 4}, {192, 8}, {200, 8}, {208, 8}, {220, 4},
     {224, 4}, {256, 2}, {260, 2}, {264, 2}}};
constexpr std::array<Field, 10> kBitmapFields{{{0, 4},
                                               {4, 4},
                                               {8, 1},
                                               {24, 8},
                                               {32, 8},
                                               {40, 8},
                                               {48, 4},
                                               {52, 4},
                                               {64, 4},
                                               {256, 1}}};
constexpr std::array<Field, 8> kMetaFields{
    {{8, 1}, {12, 4}, {16, 8}, {24, 8}, {32, 2}, {34, 2}, {36, 4}, {40, 8}}};

// Values near `old` and near powers of two find more than any others.
uint64_t Vary(FuzzedDataProvider& input, uint64_t old) {
  const int64_t nudge = input.ConsumeIntegralInRange(-4, 4);
  switch (input.ConsumeIntegralInRange(0, 5)) {
    case 0:
      return nudge;
    case 1:
      return old + nudge;
    case 2:
      return old + 8 * nudge;
    case 3:
      return old ^ (uint64_t{1} << input.ConsumeIntegralInRange(0, 11));
    case 4:
      return (uint64_t{1} << input.ConsumeIntegralInRange(0, 63)) + nudge / 4;
    default:
      return input.ConsumeIntegral<uint64_t>();
  }
}

// Gives the same new value to one field of all the pages.
void Edit(FuzzedDataProvider& input, std::span<const Field> fields,
          std::span<io::DiskPage> pages) {
  const auto choice = input.ConsumeIntegralInRange<size_t>(0, fields.size());
  const Field field =
      choice < fields.size()
          ? fields[choice]
          : Field{input.ConsumeIntegralInRange<size_t>(0, kPageSize - 8), 8};
  uint64_t value = 0;
  std::memcpy(&value, &pages.front()[field.offset], field.size);
  value = Vary(input, value);
  for (io::DiskPage& page : pages)
    std::memcpy(&page[field.offset], &value, field.size);
}

// A few edits, each to the pages of all the disks or of one.
void EditSome(FuzzedDataProvider& input, std::span<const Field> fields,
              std::span<io::DiskPage> pages) {
  for (int left = input.ConsumeIntegralInRange(1, 3); left > 0; --left) {
    const auto one = input.ConsumeIntegralInRange<size_t>(0, 2 * pages.size());
    Edit(input, fields, one < pages.size() ? pages.subspan(one, 1) : pages);
  }
}

io::DiskPage Peek(const io::SimulatedDisk& disk, uint64_t sector) {
  io::DiskPage page;
  disk.content().Read(sector * kSectorSize, page);
  return page;
}

void Poke(io::SimulatedDisk& disk, uint64_t sector, io::ConstBytes bytes) {
  const io::SimulatedDisk::Tick write =
      disk.BeginWrite(io::DiskChange::Of(sector * kSectorSize, {&bytes, 1}));
  disk.EndWrite(write, io::Durability::kDurable);
}

void SealSuperblock(io::DiskPage& page) {
  const size_t size = std::min<uint64_t>(
      kPageSize, 256 + uint64_t{2} * Load<uint32_t>(page, 220));
  Store<uint32_t>(page, 216, 0);
  uint64_t sum = size % 4 == 0 ? 0 : Load<uint16_t>(page, size - 2);
  for (size_t at = 0; at + 4 <= size; at += 4) sum += Load<uint32_t>(page, at);
  Store<uint32_t>(page, 216, sum + (sum >> 32));
}

void ListBadBlocks(FuzzedDataProvider& input,
                   const raid::Superblock& superblock, io::SimulatedDisk& disk,
                   io::DiskPage& page) {
  if (superblock.bad_block_sectors == 0) return;
  Store<uint32_t>(page, 8, superblock.features | raid::kFeatureBadBlocks);
  io::DiskPage list;
  list.fill(std::byte{0xff});
  for (size_t left = input.ConsumeIntegralInRange(0, 4); left > 0; --left) {
    Store<uint64_t>(list, 8 * (left - 1),
                    Vary(input, superblock.data_offset + 40) << 10 |
                        (Vary(input, 8) & 0x3ff));
  }
  Poke(disk, superblock.super_offset + superblock.bad_block_offset, list);
}

// Writes records after the end of a log, over whatever pages are there.
class Forger {
 public:
  explicit Forger(Specimen& specimen)
      : disk_(specimen.disks.back()),
        superblock_(specimen.superblocks.back()),
        seed_(
            io::Crc32c(~0U, std::as_bytes(std::span(superblock_.array_uuid)))),
        position_(specimen.log.tail_sector +
                  specimen.log.used_bytes / kSectorSize),
        sequence_(specimen.log.first_sequence + specimen.log.records) {}

  void AddRecord(FuzzedDataProvider& input) {
    const uint64_t start = position_;
    position_ += raid::kSectorsPerPage;
    meta_ = {};
    used_ = 32;
    for (int left = input.ConsumeIntegralInRange(0, 6); left > 0; --left)
      AddEntry(input);
    Store<uint32_t>(meta_, 0, 0x6433c509);
    Store<uint8_t>(meta_, 8, 1);
    Store<uint32_t>(meta_, 12, used_);
    Store<uint64_t>(meta_, 16, sequence_++);
    Store<uint64_t>(meta_, 24, start);
    if (input.ConsumeIntegralInRange(0, 3) == 3)
      Edit(input, kMetaFields, {&meta_, 1});
    Store<uint32_t>(meta_, 4, 0);
    Store<uint32_t>(meta_, 4, io::Crc32c(seed_, meta_));
    Poke(disk_, superblock_.data_offset + start, meta_);
  }

 private:
  template <typename T>
  void Append(T value) {
    Store<T>(meta_, used_, value);
    used_ += sizeof(T);
  }

  void AddEntry(FuzzedDataProvider& input) {
    const auto type = input.ConsumeIntegralInRange<uint32_t>(0, 2);
    uint64_t sector = 8 * input.ConsumeIntegralInRange<uint64_t>(0, 15);
    int pages = type == 0 ? 1 : (type == 1 ? superblock_.level - 4 : 0);
    switch (input.ConsumeIntegralInRange(0, 31)) {
      case 29:
        pages = 3 - pages;
        break;
      case 30:
        sector = Vary(input, superblock_.member_sectors);
        break;
      case 31:
        sector =
            Vary(input, superblock_.member_sectors * (8 - superblock_.level));
        break;
      default:
        break;
    }
    Append(type);
    Append<uint32_t>(type == 2 ? 8 : 8 * pages);
    Append(sector);
    for (; pages > 0; --pages, position_ += raid::kSectorsPerPage) {
      Append(
          io::Crc32c(seed_, Peek(disk_, superblock_.data_offset + position_)));
    }
  }

  io::SimulatedDisk& disk_;
  const raid::Superblock& superblock_;
  uint32_t seed_;
  uint64_t position_;
  uint64_t sequence_;
  io::DiskPage meta_{};
  size_t used_ = 0;
};

}  // namespace

void DamageSuperblocks(FuzzedDataProvider& input, Specimen& specimen) {
  std::vector<io::DiskPage> pages;
  for (size_t i = 0; i < specimen.disks.size(); ++i) {
    pages.push_back(
        Peek(specimen.disks[i], specimen.superblocks[i].super_offset));
    if (input.ConsumeIntegralInRange(0, 7) == 7) {
      ListBadBlocks(input, specimen.superblocks[i], specimen.disks[i],
                    pages.back());
    }
  }
  EditSome(input, kSuperblockFields, pages);
  for (size_t i = 0; i < pages.size(); ++i) {
    if (input.ConsumeIntegralInRange(0, 31) < 31) SealSuperblock(pages[i]);
    Poke(specimen.disks[i], specimen.superblocks[i].super_offset, pages[i]);
  }
}

void DamageBitmaps(FuzzedDataProvider& input, Specimen& specimen) {
  const raid::Superblock& superblock = specimen.superblocks.front();
  const uint64_t sector = superblock.super_offset + superblock.bitmap_offset;
  std::vector<io::DiskPage> pages;
  pages.reserve(specimen.disks.size());
  for (const io::SimulatedDisk& disk : specimen.disks)
    pages.push_back(Peek(disk, sector));
  EditSome(input, kBitmapFields, pages);
  for (size_t i = 0; i < pages.size(); ++i)
    Poke(specimen.disks[i], sector, pages[i]);
}

void DamageLog(FuzzedDataProvider& input, Specimen& specimen) {
  Forger forger(specimen);
  for (int left = input.ConsumeIntegralInRange(1, 6); left > 0; --left)
    forger.AddRecord(input);
}

}  // namespace nbdraid::fuzz
