#ifndef NBDRAID_JOURNAL_FORMAT_H_
#define NBDRAID_JOURNAL_FORMAT_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "io/buffer.h"
#include "io/ordinal.h"

namespace nbdraid::journal {

// A page of the log, counted on without wrapping. Its place in the ring is the
// remainder by the ring's length.
using Position = io::Ordinal<struct PositionTag>;

// Where a record starts, or would, and the number that it must carry.
struct Mark {
  Position position;
  uint64_t sequence = 0;
};

// Finds and verifies one logged page. It keeps only the low half of the
// position, since an index holds millions: see Space::Locate.
struct PageRef {
  uint32_t position = 0;
  uint32_t checksum = 0;
};
inline constexpr uint64_t kMaxRingPages = uint64_t{1} << 31;

enum class EntryType : uint8_t { kData = 0, kParity = 1, kFlush = 2 };

// A flush entry that names several rows is read as one Entry for each.
struct Entry {
  std::span<const PageRef> refs() const {
    return std::span(pages).first(page_count);
  }

  EntryType type = EntryType::kData;
  uint8_t page_count = 0;
  // Of the array for data, and of the members' data areas otherwise.
  uint64_t sector = 0;
  std::array<PageRef, 2> pages{};
};

// An entry of our own, about some rows. It has no pages, and lies beyond the
// part of a meta page that Linux reads.
struct Note {
  static constexpr size_t kMostChecksums = 1000;

  uint16_t kind = 0;  // The array's to define. It is never 0.
  uint64_t first_row = 0;
  uint64_t rows = 0;
  std::vector<uint32_t> checksums;
};

struct Record {
  Mark mark;
  uint64_t pages = 1;  // With the meta page.
  std::vector<Entry> entries;
  std::vector<Note> notes;
};

// The seed of every checksum in an array's log.
uint32_t ChecksumSeed(std::span<const uint8_t, 16> array_uuid);

// Enough meta pages for this many data and parity entries.
uint64_t MetaPagesFor(uint64_t entries);

// Fills one meta page.
class MetaBuilder {
 public:
  MetaBuilder(io::Bytes page, uint64_t sequence, uint64_t ring_page);

  // False if the page has no room for it.
  bool Add(const Entry& entry);
  // The same. No entry may follow it.
  bool Add(const Note& note);
  // States that every record with a lower number than this is durable.
  void Vouch(uint64_t durable_before);
  void Seal(uint32_t seed);

 private:
  io::Bytes page_;
  size_t used_;
  size_t note_bytes_ = 0;
};

// The sequence number of `page`, if it is an intact meta page that belongs at
// `ring_page`.
std::optional<uint64_t> MetaSequence(io::ConstBytes page, uint32_t seed,
                                     uint64_t ring_page);

// What an intact meta page vouches for, or 0. Linux's vouch for nothing.
uint64_t DurableBefore(io::ConstBytes page);

// The record that an intact meta page describes, unless an entry is malformed.
std::optional<Record> ParseRecord(io::ConstBytes page, Mark mark);

}  // namespace nbdraid::journal

#endif  // NBDRAID_JOURNAL_FORMAT_H_
