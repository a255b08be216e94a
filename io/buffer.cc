#include "io/buffer.h"

#include <sanitizer/asan_interface.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <new>
#include <vector>

namespace nbdraid::io {
namespace {

constexpr size_t kMostBytesKept = 32 * kMiB;
constexpr std::align_val_t kAlignment{kPageSize};

size_t CapacityFor(size_t size) {
  return std::bit_ceil(std::max(size, kPageSize));
}

class Recycler {
 public:
  ~Recycler() {
    for (const std::vector<std::byte*>& list : lists_) {
      for (std::byte* memory : list) ::operator delete(memory, kAlignment);
    }
  }

  std::byte* Take(size_t capacity) {
    std::vector<std::byte*>& list = lists_[std::countr_zero(capacity)];
    if (list.empty()) {
      return static_cast<std::byte*>(::operator new(capacity, kAlignment));
    }
    std::byte* memory = list.back();
    list.pop_back();
    bytes_kept_ -= capacity;
    ASAN_UNPOISON_MEMORY_REGION(memory, capacity);
    return memory;
  }

  void Give(std::byte* memory, size_t capacity) {
    if (bytes_kept_ + capacity > kMostBytesKept) {
      ::operator delete(memory, kAlignment);
      return;
    }
    ASAN_POISON_MEMORY_REGION(memory, capacity);
    lists_[std::countr_zero(capacity)].push_back(memory);
    bytes_kept_ += capacity;
  }

 private:
  std::array<std::vector<std::byte*>, 64> lists_;
  size_t bytes_kept_ = 0;
};

thread_local Recycler recycler;

}  // namespace

Buffer::Buffer(size_t size) : bytes_(recycler.Take(CapacityFor(size)), size) {}

Buffer::~Buffer() {
  if (data() != nullptr) recycler.Give(data(), CapacityFor(size()));
}

Buffer Buffer::Zeroed(size_t size) {
  Buffer buffer(size);
  std::memset(buffer.data(), 0, size);
  return buffer;
}

}  // namespace nbdraid::io
