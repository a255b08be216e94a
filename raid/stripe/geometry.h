#ifndef NBDRAID_RAID_STRIPE_GEOMETRY_H_
#define NBDRAID_RAID_STRIPE_GEOMETRY_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "io/buffer.h"
#include "io/ordinal.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// A page of the array as clients see it.
using ArrayPage = io::Ordinal<struct ArrayPageTag>;
// The page at one offset of every member's data area.
using Row = io::Ordinal<struct RowTag>;

struct RowRange {
  uint64_t size() const { return end - begin; }
  bool empty() const { return begin >= end; }
  bool contains(Row row) const { return begin <= row && row < end; }
  bool operator==(const RowRange&) const = default;

  Row begin;
  Row end;
};

inline RowRange Only(Row row) { return {.begin = row, .end = row + 1}; }

// One page of one member.
struct Cell {
  auto operator<=>(const Cell&) const = default;

  Row row;
  int slot = 0;
};

// Pages that follow each other both in the array and on one member.
struct Run {
  RowRange rows() const {
    return {.begin = first.row, .end = first.row + pages};
  }

  ArrayPage page;
  Cell first;
  uint64_t pages = 0;
};
using Runs = absl::InlinedVector<Run, 2>;
using RowRanges = absl::InlinedVector<RowRange, 2>;

// The rows that `runs` touch, in rising order, and cut into ranges of at most
// `most_rows`.
RowRanges RowsOf(const Runs& runs, uint64_t most_rows = ~uint64_t{0});

enum class Level : int8_t {
  kPlain = -1,  // One volume with no parity.
  kRaid4 = 4,
  kRaid5 = 5,
  kRaid6 = 6,
};

inline constexpr uint32_t kLeftSymmetric = 2;
inline constexpr uint64_t kMinChunkBytes = 4 * io::kKiB;
inline constexpr uint64_t kMaxChunkBytes = 64 * io::kMiB;

// Which slot holds what in one stripe.
struct StripeRoles {
  SlotSet parity() const;
  // The slot of the stripe's data chunk number `index`, and the reverse.
  int DataSlot(int index) const;
  int DataIndex(int slot) const;
  // Q is the sum of 2^exponent times each data block.
  int Exponent(int slot) const;

  SlotSet data;
  int p = -1;  // -1 where the level has none.
  int q = -1;
  int first_data = 0;  // Data chunks fill `data` from here up, and wrap.
  bool exponent_is_slot = false;
};

// The shape of an array. All but Validate need a valid one.
struct Geometry {
  absl::Status Validate() const;

  int parity_members() const;
  int data_members() const { return members - parity_members(); }
  uint64_t chunk_rows() const { return chunk_bytes / io::kPageSize; }
  uint64_t stripe_pages() const { return chunk_rows() * data_members(); }
  uint64_t member_bytes() const { return rows * io::kPageSize; }
  uint64_t array_pages() const { return rows * data_members(); }
  uint64_t array_bytes() const { return array_pages() * io::kPageSize; }

  StripeRoles RolesOf(Row row) const;
  Cell Locate(ArrayPage page) const;
  // The reverse of Locate, for a cell that holds data.
  ArrayPage PageAt(Cell cell) const;
  Runs Split(ArrayPage first, uint64_t pages) const;

  bool operator==(const Geometry&) const = default;

  Level level = Level::kRaid5;
  uint32_t layout = kLeftSymmetric;  // md's number.
  int members = 0;
  uint64_t chunk_bytes = 512 * io::kKiB;
  uint64_t rows = 0;  // A whole number of chunks.
};

// A plain volume as an array of one member. Its last page may be partial.
Geometry PlainGeometry(uint64_t volume_bytes);

// "raid5", or "linear" for a plain volume.
std::string LevelName(Level level);
// mdadm's name for a layout, or its number if it has none.
std::string LayoutName(uint32_t layout);
// Takes mdadm's names and their short forms, in any letter case.
std::optional<uint32_t> ParseLayout(absl::string_view name);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_GEOMETRY_H_
