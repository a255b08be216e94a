#include "raid/stripe/page.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#include <array>
#include <cstring>
#include <deque>
#include <functional>
#include <queue>
#include <vector>

#include "glog/logging.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

constexpr size_t kSlabBytes = 2 * io::kMiB;
constexpr size_t kPagesSetAside = 4096;
constexpr size_t kMostIdlePages = 8192;

alignas(kPageSize) constexpr std::array<std::byte, 2 * kPageSize> kZeros{};

}  // namespace

class Page::Pool {
 public:
  static Pool& OfThisThread() {
    thread_local Pool pool;
    return pool;
  }

  ~Pool() {
    for (void* slab : slabs_) {
      ASAN_UNPOISON_MEMORY_REGION(slab, kSlabBytes);
      munmap(slab, kSlabBytes);
    }
  }

  Block* Take() {
    if (idle_.empty() && released_.empty()) Grow();
    FreeBlocks& list = idle_.empty() ? released_ : idle_;
    Block* block = list.top().second;
    list.pop();
    block->shares = 1;
    ASAN_UNPOISON_MEMORY_REGION(block->data, kPageSize);
    return block;
  }

  void Give(Block* block) {
    ASAN_POISON_MEMORY_REGION(block->data, kPageSize);
    if (idle_.size() < kMostIdlePages) {
      idle_.emplace(block->data, block);
      return;
    }
    madvise(block->data, kPageSize, MADV_DONTNEED);
    released_.emplace(block->data, block);
  }

  void GrowTo(size_t pages) {
    while (blocks_.size() < pages) Grow();
  }

 private:
  // Lowest address first, so that pages taken together tend to lie together,
  // and their I/O has few pieces.
  using FreeBlock = std::pair<std::byte*, Block*>;
  using FreeBlocks =
      std::priority_queue<FreeBlock, std::vector<FreeBlock>, std::greater<>>;

  void Grow() {
    void* slab = mmap(nullptr, kSlabBytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    PCHECK(slab != MAP_FAILED) << "out of memory for the stripe cache";
    // Direct I/O pins a huge page much faster than its small ones.
    madvise(slab, kSlabBytes, MADV_HUGEPAGE);
    std::memset(slab, 0, kSlabBytes);
    slabs_.push_back(slab);
    for (size_t at = 0; at < kSlabBytes; at += kPageSize) {
      Block& block = blocks_.emplace_back(
          Block{.data = static_cast<std::byte*>(slab) + at});
      idle_.emplace(block.data, &block);
    }
  }

  std::vector<void*> slabs_;
  std::deque<Block> blocks_;
  FreeBlocks idle_;
  FreeBlocks released_;  // Their memory went back to the system.
};

Page Page::Allocate() {
  Block* block = Pool::OfThisThread().Take();
  return {block->data, block};
}

Page Page::Zeros() { return View(kZeros.data()); }
Page Page::Hole() { return View(kZeros.data() + kPageSize); }
void Page::SetAside() { Pool::OfThisThread().GrowTo(kPagesSetAside); }

Page Page::Owned() const {
  if (block_ != nullptr || is_hole()) return *this;
  Page copy = Allocate();
  std::memcpy(copy.data_, data_, kPageSize);
  return copy;
}

void Page::Recycle(Block* block) { Pool::OfThisThread().Give(block); }

}  // namespace nbdraid::raid
