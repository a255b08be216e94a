#include "tools/crashtest/medium.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace nbdraid::crashtest {
namespace {

using io::kPageSize;
using io::kSectorSize;

constexpr uint8_t kAllSectors = 0xff;
constexpr Page kZeros{};

const Page& Content(const PageRef& page) { return page ? *page : kZeros; }

// The sectors of `page` that the change covers.
uint8_t Covered(const Change& change, uint64_t page) {
  const uint64_t start = page * kPageSize;
  const uint64_t begin = std::max(change.offset, start) - start;
  const uint64_t end =
      std::min(change.offset + change.length - start, kPageSize);
  return (1U << (end / kSectorSize)) - (1U << (begin / kSectorSize));
}

}  // namespace

Change Change::Of(uint64_t offset, std::span<const io::ConstBytes> pieces) {
  Change change{.offset = offset};
  std::shared_ptr<Page> page;
  for (io::ConstBytes piece : pieces) {
    while (!piece.empty()) {
      const size_t within = (offset + change.length) % kPageSize;
      if (within == 0 || page == nullptr) {
        page = std::make_shared_for_overwrite<Page>();
        change.pages.push_back(page);
      }
      const size_t size = std::min(piece.size(), kPageSize - within);
      std::memcpy(page->data() + within, piece.data(), size);
      piece = piece.subspan(size);
      change.length += size;
    }
  }
  return change;
}

Change Change::Zeros(uint64_t offset, uint64_t length, bool as_hole) {
  const size_t pages = io::DivideUp(offset % kPageSize + length, kPageSize);
  const PageRef page = as_hole ? nullptr : std::make_shared<Page>();
  return {
      .offset = offset, .length = length, .pages = std::vector(pages, page)};
}

Medium::Medium(uint64_t size, const PageRef& filler)
    : leaves_(io::DivideUp(size, kPagesPerLeaf * kPageSize),
              std::make_shared<Leaf>()) {
  leaves_.front()->fill(filler);
}

void Medium::Read(uint64_t offset, io::Bytes bytes) const {
  while (!bytes.empty()) {
    const size_t within = offset % kPageSize;
    const size_t size = std::min(bytes.size(), kPageSize - within);
    std::memcpy(bytes.data(), Content(At(offset / kPageSize)).data() + within,
                size);
    bytes = bytes.subspan(size);
    offset += size;
  }
}

bool Medium::HasHole(uint64_t offset, uint64_t length) const {
  for (uint64_t page = offset / kPageSize; page * kPageSize < offset + length;
       ++page) {
    if (At(page) == nullptr) return true;
  }
  return false;
}

void Medium::Apply(const Change& change) {
  Apply(change, [] { return kAllSectors; });
}

void Medium::Apply(const Change& change, absl::FunctionRef<uint8_t()> choose) {
  uint64_t page = change.offset / kPageSize;
  for (const PageRef& source : change.pages) {
    const uint8_t sectors = Covered(change, page) & choose();
    if (sectors != 0) Merge(page, source, sectors);
    ++page;
  }
}

void Medium::Merge(uint64_t page, const PageRef& source, uint8_t sectors) {
  std::shared_ptr<Leaf>& leaf = leaves_[page / kPagesPerLeaf];
  if (leaf.use_count() > 1) leaf = std::make_shared<Leaf>(*leaf);
  PageRef& target = (*leaf)[page % kPagesPerLeaf];
  if (sectors == kAllSectors || target == source) {
    target = source;
    return;
  }
  auto merged = std::make_shared<Page>(Content(target));
  for (size_t at = 0; at < kPageSize; at += kSectorSize, sectors >>= 1) {
    if ((sectors & 1) == 0) continue;
    std::memcpy(merged->data() + at, Content(source).data() + at, kSectorSize);
  }
  target = std::move(merged);
}

}  // namespace nbdraid::crashtest
