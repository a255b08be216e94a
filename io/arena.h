#ifndef NBDRAID_IO_ARENA_H_
#define NBDRAID_IO_ARENA_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "io/buffer.h"

namespace nbdraid::io {

// Hands out parts of one region by the buddy system, lowest address first, so
// that a light load keeps using the same memory. All sizes, the region's too,
// are powers of two and at least a page.
class Arena {
 public:
  explicit Arena(Bytes region);

  // Null if there is no room.
  std::byte* Take(size_t size);
  void Give(std::byte* memory, size_t size);

  bool Contains(const std::byte* memory) const {
    return reinterpret_cast<uintptr_t>(memory) -
               reinterpret_cast<uintptr_t>(region_.data()) <
           region_.size();
  }

 private:
  void Set(size_t node, size_t node_pages, size_t free_pages);

  const Bytes region_;
  // A binary tree, with node n's halves at 2n and 2n + 1. Each node holds the
  // number of pages in its largest free block.
  std::vector<uint32_t> largest_free_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_ARENA_H_
