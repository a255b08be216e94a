#include "cache/block_index.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "absl/numeric/int128.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kWays = 8;
constexpr uint64_t kMostPercentFull = 92;
constexpr uint64_t kSetsPerSweepStep = 1024;

}  // namespace

BlockIndex::BlockIndex(uint64_t origin_blocks, uint64_t slots)
    // An odd count, so that strides of a power of two reach every set.
    : sets_(io::DivideUp(slots * 100, kMostPercentFull * kWays) | 1),
      key_bits_(static_cast<int>(std::bit_width((origin_blocks - 1) / sets_)) +
                1),
      cells_(sets_ * kWays,
             key_bits_ + static_cast<int>(std::bit_width(slots))) {}

std::optional<Slot> BlockIndex::Find(Block block) const {
  const std::optional<uint64_t> cell = CellOf(block);
  if (!cell) return std::nullopt;
  return static_cast<Slot>((cells_.Get(*cell) >> key_bits_) - 1);
}

bool BlockIndex::Insert(Block block, Slot slot) {
  Place first = PlaceOf(block, 0);
  Place second = PlaceOf(block, 1);
  if (Vacancies(second.set) > Vacancies(first.set)) std::swap(first, second);
  return Put(first, slot) || (MakeRoom(first.set) && Put(first, slot)) ||
         (MakeRoom(second.set) && Put(second, slot));
}

std::optional<Slot> BlockIndex::Erase(Block block) {
  const std::optional<uint64_t> cell = CellOf(block);
  if (!cell) return std::nullopt;
  const Slot slot = EntryIn(*cell).slot;
  cells_.Set(*cell, 0);
  return slot;
}

bool BlockIndex::Sweep(std::vector<Entry>& entries) {
  entries.clear();
  if (swept_sets_ == sets_) {
    swept_sets_ = 0;
    return false;
  }
  const uint64_t end = std::min(sets_, swept_sets_ + kSetsPerSweepStep);
  for (uint64_t cell = swept_sets_ * kWays; cell < end * kWays; ++cell) {
    if (cells_.Get(cell) != 0) entries.push_back(EntryIn(cell));
  }
  swept_sets_ = end;
  return true;
}

// How far blocks with this key are moved from their remainder's set. Neighbours
// get neighbouring sets, which suits the processor's cache.
uint64_t BlockIndex::Shift(uint64_t key) const {
  return absl::Uint128High64(absl::uint128(Scramble(key)) * sets_);
}

BlockIndex::Place BlockIndex::PlaceOf(Block block, uint64_t choice) const {
  const uint64_t key = block / sets_ * 2 + choice;
  const uint64_t set = block % sets_ + Shift(key);
  return {.set = set < sets_ ? set : set - sets_, .key = key};
}

BlockIndex::Entry BlockIndex::EntryIn(uint64_t cell) const {
  const uint64_t value = cells_.Get(cell);
  const uint64_t key = value & ((uint64_t{1} << key_bits_) - 1);
  const uint64_t set = cell / kWays;
  const uint64_t shift = Shift(key);
  return {.block = key / 2 * sets_ + (set < shift ? set + sets_ : set) - shift,
          .slot = static_cast<Slot>((value >> key_bits_) - 1)};
}

std::optional<uint64_t> BlockIndex::CellOf(Block block) const {
  const uint64_t key_mask = (uint64_t{1} << key_bits_) - 1;
  for (uint64_t choice = 0; choice < 2; ++choice) {
    const auto [set, key] = PlaceOf(block, choice);
    for (uint64_t cell = set * kWays; cell < (set + 1) * kWays; ++cell) {
      const uint64_t value = cells_.Get(cell);
      if (value != 0 && (value & key_mask) == key) return cell;
    }
  }
  return std::nullopt;
}

int BlockIndex::Vacancies(uint64_t set) const {
  int vacancies = 0;
  for (uint64_t cell = set * kWays; cell < (set + 1) * kWays; ++cell) {
    vacancies += cells_.Get(cell) == 0 ? 1 : 0;
  }
  return vacancies;
}

bool BlockIndex::Put(Place place, Slot slot) {
  for (uint64_t way = 0; way < kWays; ++way) {
    const uint64_t cell = place.set * kWays + way;
    if (cells_.Get(cell) != 0) continue;
    cells_.Set(cell,
               (static_cast<uint64_t>(slot) + 1) << key_bits_ | place.key);
    return true;
  }
  return false;
}

// Moves one entry of a full set to its other set.
bool BlockIndex::MakeRoom(uint64_t set) {
  for (uint64_t cell = set * kWays; cell < (set + 1) * kWays; ++cell) {
    const Entry entry = EntryIn(cell);
    const Place other = PlaceOf(entry.block, ~cells_.Get(cell) & 1);
    const bool dodges_sweep = set >= swept_sets_ && other.set < swept_sets_;
    if (!dodges_sweep && Put(other, entry.slot)) {
      cells_.Set(cell, 0);
      return true;
    }
  }
  return false;
}

}  // namespace nbdraid::cache
