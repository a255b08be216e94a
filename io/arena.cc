#include "io/arena.h"

#include <algorithm>
#include <bit>

namespace nbdraid::io {

Arena::Arena(Bytes region)
    : region_(region), largest_free_(2 * region.size() / kPageSize) {
  for (size_t node = 1; node < largest_free_.size(); ++node) {
    largest_free_[node] = region.size() / kPageSize / std::bit_floor(node);
  }
}

std::byte* Arena::Take(size_t size) {
  const size_t pages = size / kPageSize;
  if (largest_free_[1] < pages) return nullptr;
  const size_t first_of_level = region_.size() / size;
  size_t node = 1;
  while (node < first_of_level) {
    node = 2 * node + (largest_free_[2 * node] < pages ? 1 : 0);
  }
  Set(node, pages, 0);
  return region_.data() + (node - first_of_level) * size;
}

void Arena::Give(std::byte* memory, size_t size) {
  const size_t pages = size / kPageSize;
  Set((region_.size() + (memory - region_.data())) / size, pages, pages);
}

void Arena::Set(size_t node, size_t node_pages, size_t free_pages) {
  while (node >= 1 && largest_free_[node] != free_pages) {
    largest_free_[node] = free_pages;
    const size_t buddy = largest_free_[node ^ 1];
    const bool both_free = free_pages == node_pages && buddy == node_pages;
    node /= 2;
    node_pages *= 2;
    free_pages = both_free ? node_pages : std::max(free_pages, buddy);
  }
}

}  // namespace nbdraid::io
