#include "journal/format.h"

#include <algorithm>

#include "glog/logging.h"
#include "io/crc32c.h"
#include "io/little_endian.h"

namespace nbdraid::journal {
namespace {

using io::Load;
using io::Store;

constexpr uint32_t kMagic = 0x6433c509;
constexpr uint8_t kVersion = 1;
constexpr uint32_t kSectorsPerPage = io::kPageSize / io::kSectorSize;

// Offsets in a meta page.
constexpr size_t kChecksumAt = 4;
constexpr size_t kVersionAt = 8;
constexpr size_t kUsedAt = 12;
constexpr size_t kSequenceAt = 16;
constexpr size_t kPositionAt = 24;
constexpr size_t kEntriesAt = 32;
constexpr size_t kVouchAt = io::kPageSize - sizeof(uint32_t);

// Offsets in an entry.
constexpr size_t kSizeAt = 4;
constexpr size_t kSectorAt = 8;
constexpr size_t kPageChecksumsAt = 16;

// Offsets in a note.
constexpr size_t kChecksumCountAt = 2;
constexpr size_t kFirstRowAt = 4;
constexpr size_t kRowsAt = 12;
constexpr size_t kNoteChecksumsAt = 20;

constexpr size_t NoteBytes(size_t checksums) {
  return kNoteChecksumsAt + checksums * sizeof(uint32_t);
}
static_assert(kEntriesAt + NoteBytes(Note::kMostChecksums) <= kVouchAt);

constexpr size_t EntryBytes(size_t pages) {
  return kPageChecksumsAt + pages * sizeof(uint32_t);
}

uint32_t MetaChecksum(io::ConstBytes page, uint32_t seed) {
  constexpr std::array<std::byte, sizeof(uint32_t)> kZeroedField{};
  const uint32_t head = io::Crc32c(seed, page.first(kChecksumAt));
  return io::Crc32c(io::Crc32c(head, kZeroedField), page.subspan(kVersionAt));
}

// These two take an entry from the front of `rest` into `record`.

bool TakeFlushEntry(io::ConstBytes& rest, Record& record) {
  const size_t size = Load<uint32_t>(rest, kSizeAt);
  if (size % sizeof(uint64_t) != 0 || size > rest.size() - kSectorAt)
    return false;
  for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
    record.entries.push_back({.type = EntryType::kFlush,
                              .sector = Load<uint64_t>(rest, kSectorAt + at)});
  }
  rest = rest.subspan(kSectorAt + size);
  return true;
}

bool TakePageEntry(io::ConstBytes& rest, EntryType type, Record& record) {
  const auto sectors = Load<uint32_t>(rest, kSizeAt);
  const bool has_q =
      type == EntryType::kParity && sectors == 2 * kSectorsPerPage;
  if (sectors != kSectorsPerPage && !has_q) return false;
  const uint8_t count = has_q ? 2 : 1;
  if (rest.size() < EntryBytes(count)) return false;
  Entry entry{.type = type,
              .page_count = count,
              .sector = Load<uint64_t>(rest, kSectorAt)};
  for (size_t i = 0; i < count; ++i) {
    entry.pages[i] = {.position = static_cast<uint32_t>(
                          (record.mark.position + record.pages++).value()),
                      .checksum = Load<uint32_t>(rest, EntryBytes(i))};
  }
  record.entries.push_back(entry);
  rest = rest.subspan(EntryBytes(count));
  return true;
}

// Linux leaves zeros where notes would be.
void TakeNotes(io::ConstBytes rest, Record& record) {
  while (rest.size() >= NoteBytes(0) && Load<uint16_t>(rest, 0) != 0) {
    const size_t count = Load<uint16_t>(rest, kChecksumCountAt);
    if (rest.size() < NoteBytes(count)) return;
    Note& note = record.notes.emplace_back(
        Note{.kind = Load<uint16_t>(rest, 0),
             .first_row = Load<uint64_t>(rest, kFirstRowAt),
             .rows = Load<uint64_t>(rest, kRowsAt)});
    for (size_t i = 0; i < count; ++i)
      note.checksums.push_back(Load<uint32_t>(rest, NoteBytes(i)));
    rest = rest.subspan(NoteBytes(count));
  }
}

}  // namespace

uint32_t ChecksumSeed(std::span<const uint8_t, 16> array_uuid) {
  return io::Crc32c(~uint32_t{0}, std::as_bytes(array_uuid));
}

uint64_t MetaPagesFor(uint64_t entries) {
  return std::max<uint64_t>(
      1, io::DivideUp(entries, (kVouchAt - kEntriesAt) / EntryBytes(2)));
}

MetaBuilder::MetaBuilder(io::Bytes page, uint64_t sequence, uint64_t ring_page)
    : page_(page), used_(kEntriesAt) {
  std::ranges::fill(page_, std::byte{0});
  Store<uint32_t>(page_, 0, kMagic);
  Store<uint8_t>(page_, kVersionAt, kVersion);
  Store<uint64_t>(page_, kSequenceAt, sequence);
  Store<uint64_t>(page_, kPositionAt, ring_page * kSectorsPerPage);
}

bool MetaBuilder::Add(const Entry& entry) {
  CHECK_EQ(note_bytes_, 0U);
  const io::Bytes rest = page_.first(kVouchAt).subspan(used_);
  if (rest.size() < EntryBytes(entry.page_count)) return false;
  Store<uint16_t>(rest, 0, static_cast<uint16_t>(entry.type));
  Store<uint32_t>(rest, kSizeAt,
                  entry.type == EntryType::kFlush
                      ? sizeof(entry.sector)
                      : entry.page_count * kSectorsPerPage);
  Store<uint64_t>(rest, kSectorAt, entry.sector);
  for (size_t i = 0; i < entry.page_count; ++i) {
    Store<uint32_t>(rest, EntryBytes(i), entry.pages[i].checksum);
  }
  used_ += EntryBytes(entry.page_count);
  return true;
}

bool MetaBuilder::Add(const Note& note) {
  const size_t count = note.checksums.size();
  CHECK(note.kind != 0 && count <= Note::kMostChecksums);
  const io::Bytes rest = page_.first(kVouchAt).subspan(used_ + note_bytes_);
  if (rest.size() < NoteBytes(count)) return false;
  Store<uint16_t>(rest, 0, note.kind);
  Store<uint16_t>(rest, kChecksumCountAt, static_cast<uint16_t>(count));
  Store<uint64_t>(rest, kFirstRowAt, note.first_row);
  Store<uint64_t>(rest, kRowsAt, note.rows);
  for (size_t i = 0; i < count; ++i)
    Store<uint32_t>(rest, NoteBytes(i), note.checksums[i]);
  note_bytes_ += NoteBytes(count);
  return true;
}

void MetaBuilder::Vouch(uint64_t durable_before) {
  // It fits, since a ring holds fewer than 2^31 records.
  const uint64_t back = Load<uint64_t>(page_, kSequenceAt) - durable_before + 1;
  Store<uint32_t>(page_, kVouchAt, static_cast<uint32_t>(back));
}

void MetaBuilder::Seal(uint32_t seed) {
  Store<uint32_t>(page_, kUsedAt, static_cast<uint32_t>(used_));
  Store<uint32_t>(page_, kChecksumAt, MetaChecksum(page_, seed));
}

std::optional<uint64_t> MetaSequence(io::ConstBytes page, uint32_t seed,
                                     uint64_t ring_page) {
  if (Load<uint32_t>(page, 0) != kMagic ||
      Load<uint8_t>(page, kVersionAt) != kVersion ||
      Load<uint64_t>(page, kPositionAt) != ring_page * kSectorsPerPage ||
      Load<uint32_t>(page, kChecksumAt) != MetaChecksum(page, seed)) {
    return std::nullopt;
  }
  return Load<uint64_t>(page, kSequenceAt);
}

uint64_t DurableBefore(io::ConstBytes page) {
  const auto back = Load<uint32_t>(page, kVouchAt);
  const auto sequence = Load<uint64_t>(page, kSequenceAt);
  if (Load<uint32_t>(page, kUsedAt) > kVouchAt || back == 0 || back > sequence)
    return 0;
  return sequence - back + 1;
}

std::optional<Record> ParseRecord(io::ConstBytes page, Mark mark) {
  const size_t used = Load<uint32_t>(page, kUsedAt);
  if (used < kEntriesAt || used > page.size()) return std::nullopt;
  Record record{.mark = mark};
  io::ConstBytes rest = page.first(used).subspan(kEntriesAt);
  while (!rest.empty()) {
    if (rest.size() < kSectorAt) return std::nullopt;
    const auto number = Load<uint16_t>(rest, 0);
    if (number > static_cast<uint16_t>(EntryType::kFlush)) return std::nullopt;
    const auto type = static_cast<EntryType>(number);
    const bool taken = type == EntryType::kFlush
                           ? TakeFlushEntry(rest, record)
                           : TakePageEntry(rest, type, record);
    if (!taken) return std::nullopt;
  }
  if (used < kVouchAt) TakeNotes(page.first(kVouchAt).subspan(used), record);
  return record;
}

}  // namespace nbdraid::journal
