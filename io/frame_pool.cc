#include "io/frame_pool.h"

#include <sanitizer/asan_interface.h>

#include <array>
#include <cstddef>
#include <new>

namespace nbdraid::io::internal {
namespace {

constexpr size_t kGranule = 64;
constexpr size_t kSizeClasses = 64;
constexpr size_t kMostKeptInClass = 1024;

struct alignas(std::max_align_t) Header {
  Header* next;
  size_t size_class;
};

struct FreeList {
  ~FreeList() {
    while (first != nullptr) ::operator delete(Pop());
  }

  Header* Pop() {
    Header* header = first;
    first = header->next;
    --length;
    return header;
  }

  Header* first = nullptr;
  size_t length = 0;
};

thread_local std::array<FreeList, kSizeClasses> free_lists;

}  // namespace

void* AllocateFrame(size_t size) {
  const size_t size_class = (size + kGranule - 1) / kGranule;
  if (size_class < kSizeClasses && free_lists[size_class].first != nullptr) {
    Header* header = free_lists[size_class].Pop();
    ASAN_UNPOISON_MEMORY_REGION(header + 1, size);
    return header + 1;
  }
  void* memory = ::operator new(sizeof(Header) + size_class * kGranule);
  return new (memory) Header{.next = nullptr, .size_class = size_class} + 1;
}

void FreeFrame(void* frame) {
  Header* header = static_cast<Header*>(frame) - 1;
  if (header->size_class >= kSizeClasses ||
      free_lists[header->size_class].length == kMostKeptInClass) {
    ::operator delete(header);
    return;
  }
  ASAN_POISON_MEMORY_REGION(frame, header->size_class * kGranule);
  FreeList& list = free_lists[header->size_class];
  header->next = list.first;
  list.first = header;
  ++list.length;
}

}  // namespace nbdraid::io::internal
