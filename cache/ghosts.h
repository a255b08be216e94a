#ifndef NBDRAID_CACHE_GHOSTS_H_
#define NBDRAID_CACHE_GHOSTS_H_

#include <array>
#include <cstdint>
#include <vector>

#include "cache/layout.h"

namespace nbdraid::cache {

// Remembers the latest `capacity` blocks at most, and half as many at least, in
// two Bloom filters that take turns. It takes 12 bits a block, and mistakes
// fewer than 1 in 100 strangers for one that it knows.
class Ghosts {
 public:
  explicit Ghosts(uint64_t capacity);

  void Add(Block block);
  bool Contains(Block block) const;

  uint64_t memory_bytes() const { return 2 * filters_[0].size() / 8; }

 private:
  const uint64_t blocks_per_filter_;
  std::array<std::vector<bool>, 2> filters_;  // The newer is first.
  uint64_t added_ = 0;                        // To the newer.
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_GHOSTS_H_
