#include "io/system/page_cache_view.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>

namespace nbdraid::io {

PageCacheView::PageCacheView(const OpenFile& file) {
  // To someone who may not write a file, mincore says that all of it is cached.
  if (file.direct || file.info.read_only) return;
  void* const start =
      mmap(nullptr, file.info.size, PROT_NONE, MAP_SHARED, file.fd.get(), 0);
  if (start != MAP_FAILED)
    mapping_ = {static_cast<std::byte*>(start), file.info.size};
}

PageCacheView::~PageCacheView() {
  if (!mapping_.empty()) munmap(mapping_.data(), mapping_.size());
}

bool PageCacheView::Holds(uint64_t offset, uint64_t length) const {
  if (mapping_.empty()) return false;
  const uint64_t page = getpagesize();
  const uint64_t end = offset + length;
  std::array<unsigned char, 256> cached{};
  for (uint64_t at = RoundDown(offset, page); at < end;
       at += cached.size() * page) {
    const uint64_t pages =
        std::min<uint64_t>(DivideUp(end - at, page), cached.size());
    if (mincore(mapping_.data() + at, pages * page, cached.data()) != 0 ||
        !std::ranges::all_of(
            std::span(cached).first(pages),
            [](unsigned char state) { return (state & 1) != 0; })) {
      return false;
    }
  }
  return true;
}

}  // namespace nbdraid::io
