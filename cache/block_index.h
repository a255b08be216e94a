#ifndef NBDRAID_CACHE_BLOCK_INDEX_H_
#define NBDRAID_CACHE_BLOCK_INDEX_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "cache/layout.h"
#include "cache/packed_array.h"

namespace nbdraid::cache {

// An exact map from blocks to slots, in about five bytes an entry.
//
// It is a cuckoo hash table in which a block may be in either of two sets of
// eight cells. The set's number implies most of the block's, so a cell keeps
// only the rest of it.
class BlockIndex {
 public:
  struct Entry {
    Block block;
    Slot slot;
  };

  BlockIndex(uint64_t origin_blocks, uint64_t slots);

  std::optional<Slot> Find(Block block) const;
  // The block must not be there. This fails, rarely, in a nearly full table.
  [[nodiscard]] bool Insert(Block block, Slot slot);
  std::optional<Slot> Erase(Block block);

  // Replaces `entries` with the next few thousand of a sweep over the table.
  // When the sweep is over it returns false, and the next call starts another.
  // A sweep meets every entry that is there from its start to its end, whatever
  // else comes and goes.
  bool Sweep(std::vector<Entry>& entries);

  uint64_t memory_bytes() const { return cells_.memory_bytes(); }

 private:
  // A set, and what a cell in it holds to name one block. The key's lowest bit
  // says which of the block's two sets this is.
  struct Place {
    uint64_t set;
    uint64_t key;
  };

  uint64_t Shift(uint64_t key) const;
  Place PlaceOf(Block block, uint64_t choice) const;
  Entry EntryIn(uint64_t cell) const;
  std::optional<uint64_t> CellOf(Block block) const;
  int Vacancies(uint64_t set) const;
  bool Put(Place place, Slot slot);
  bool MakeRoom(uint64_t set);

  const uint64_t sets_;
  const int key_bits_;
  // Each is 0, or the slot plus one and then the key.
  PackedArray cells_;
  uint64_t swept_sets_ = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_BLOCK_INDEX_H_
