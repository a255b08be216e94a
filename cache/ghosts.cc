#include "cache/ghosts.h"

#include <algorithm>

#include "cache/packed_array.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kBitsPerBlock = 12;
constexpr uint64_t kProbes = 5;

uint64_t Probe(const std::vector<bool>& filter, Block block, uint64_t probe) {
  return Scramble(block * kProbes + probe) % filter.size();
}

}  // namespace

Ghosts::Ghosts(uint64_t capacity)
    : blocks_per_filter_(io::DivideUp(capacity, 2)) {
  for (auto& filter : filters_)
    filter.resize(blocks_per_filter_ * kBitsPerBlock);
}

void Ghosts::Add(Block block) {
  if (++added_ > blocks_per_filter_) {
    filters_[0].swap(filters_[1]);
    filters_[0].assign(filters_[0].size(), false);
    added_ = 1;
  }
  for (uint64_t probe = 0; probe < kProbes; ++probe) {
    filters_[0][Probe(filters_[0], block, probe)] = true;
  }
}

bool Ghosts::Contains(Block block) const {
  return std::ranges::any_of(
      filters_, [block](const std::vector<bool>& filter) {
        for (uint64_t probe = 0; probe < kProbes; ++probe) {
          if (!filter[Probe(filter, block, probe)]) return false;
        }
        return true;
      });
}

}  // namespace nbdraid::cache
