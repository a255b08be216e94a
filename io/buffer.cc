#include "io/buffer.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstring>
#include <mutex>
#include <new>
#include <vector>

#include "io/arena.h"

namespace nbdraid::io {
namespace {

constexpr size_t kMostBytesKept = 8 * kMiB;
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

// The memory that was set aside. It is never given back.
std::mutex reserve_mutex;
std::atomic<Arena*> reserve = nullptr;

std::byte* TakeReserved(size_t capacity) {
  if (reserve == nullptr) return nullptr;
  const std::scoped_lock lock(reserve_mutex);
  return reserve.load()->Take(capacity);
}

}  // namespace

void ReserveBuffers(size_t size) {
  // Direct I/O on huge pages pins less, and reaches the disk in fewer segments.
  constexpr std::align_val_t kHugePage{2 * kMiB};
  if (reserve != nullptr) return;
  auto* memory = static_cast<std::byte*>(::operator new(size, kHugePage));
  madvise(memory, size, MADV_HUGEPAGE);
  for (size_t at = 0; at < size; at += kPageSize) memory[at] = std::byte{0};
  ASAN_POISON_MEMORY_REGION(memory, size);
  reserve = new Arena({memory, size});
}

Buffer::Buffer(size_t size) {
  std::byte* memory = TakeReserved(CapacityFor(size));
  bytes_ = {memory != nullptr ? memory : recycler.Take(CapacityFor(size)),
            size};
  ASAN_UNPOISON_MEMORY_REGION(data(), CapacityFor(size));
}

Buffer::~Buffer() {
  if (data() == nullptr) return;
  const size_t capacity = CapacityFor(size());
  if (reserve == nullptr || !reserve.load()->Contains(data())) {
    recycler.Give(data(), capacity);
    return;
  }
  ASAN_POISON_MEMORY_REGION(data(), capacity);
  const std::scoped_lock lock(reserve_mutex);
  reserve.load()->Give(data(), capacity);
}

Buffer Buffer::Zeroed(size_t size) {
  Buffer buffer(size);
  std::memset(buffer.data(), 0, size);
  return buffer;
}

}  // namespace nbdraid::io
