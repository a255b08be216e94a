#include "io/disk_content.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace nbdraid::io {
namespace {

constexpr uint8_t kAllSectors = 0xff;
constexpr DiskPage kZeros{};

const DiskPage& Content(const DiskPageRef& page) {
  return page ? *page : kZeros;
}

// The sectors of `page` that the change covers.
uint8_t Covered(const DiskChange& change, uint64_t page) {
  const uint64_t start = page * kPageSize;
  const uint64_t begin = std::max(change.offset, start) - start;
  const uint64_t end =
      std::min(change.offset + change.length - start, kPageSize);
  return (1U << (end / kSectorSize)) - (1U << (begin / kSectorSize));
}

}  // namespace

DiskChange DiskChange::Of(uint64_t offset, std::span<const ConstBytes> pieces) {
  DiskChange change{.offset = offset};
  std::shared_ptr<DiskPage> page;
  for (ConstBytes piece : pieces) {
    while (!piece.empty()) {
      const size_t within = (offset + change.length) % kPageSize;
      if (within == 0 || page == nullptr) {
        page = std::make_shared_for_overwrite<DiskPage>();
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

DiskChange DiskChange::Zeros(uint64_t offset, uint64_t length, bool as_hole) {
  const size_t pages = DivideUp(offset % kPageSize + length, kPageSize);
  const DiskPageRef page = as_hole ? nullptr : std::make_shared<DiskPage>();
  return {
      .offset = offset, .length = length, .pages = std::vector(pages, page)};
}

DiskContent::DiskContent(const DiskPageRef& filler) : filler_(filler) {}

void DiskContent::Read(uint64_t offset, Bytes bytes) const {
  while (!bytes.empty()) {
    const size_t within = offset % kPageSize;
    const size_t size = std::min(bytes.size(), kPageSize - within);
    std::memcpy(bytes.data(), Content(At(offset / kPageSize)).data() + within,
                size);
    bytes = bytes.subspan(size);
    offset += size;
  }
}

bool DiskContent::HasHole(uint64_t offset, uint64_t length) const {
  for (uint64_t page = offset / kPageSize; page * kPageSize < offset + length;
       ++page) {
    if (At(page) == nullptr) return true;
  }
  return false;
}

Extent DiskContent::Describe(uint64_t offset, uint64_t length) const {
  const bool hole = At(offset / kPageSize) == nullptr;
  uint64_t end = RoundUp(offset + 1, kPageSize);
  while (end < offset + length && (At(end / kPageSize) == nullptr) == hole)
    end += kPageSize;
  return {.length = std::min(length, end - offset), .hole = hole, .zero = hole};
}

void DiskContent::Write(uint64_t offset, ConstBytes bytes) {
  while (!bytes.empty()) {
    const size_t within = offset % kPageSize;
    const size_t size = std::min(bytes.size(), kPageSize - within);
    DiskPageRef& page = Own(offset / kPageSize);
    if (page.use_count() != 1) page = std::make_shared<DiskPage>(Content(page));
    // Pages are constant only so that they can be shared.
    std::memcpy(const_cast<DiskPage&>(*page).data() + within, bytes.data(),
                size);
    bytes = bytes.subspan(size);
    offset += size;
  }
}

void DiskContent::Punch(uint64_t offset, uint64_t length) {
  for (const uint64_t end = offset + length; offset < end;) {
    const size_t size = std::min(end - offset, kPageSize - offset % kPageSize);
    if (At(offset / kPageSize) != nullptr) {
      if (size == kPageSize) {
        Own(offset / kPageSize) = nullptr;
      } else {
        Write(offset, ConstBytes(kZeros).first(size));
      }
    }
    offset += size;
  }
}

void DiskContent::Apply(const DiskChange& change) {
  Apply(change, [] { return kAllSectors; });
}

void DiskContent::Apply(const DiskChange& change,
                        absl::FunctionRef<uint8_t()> choose) {
  uint64_t page = change.offset / kPageSize;
  for (const DiskPageRef& source : change.pages) {
    const uint8_t sectors = Covered(change, page) & choose();
    if (sectors != 0) Merge(page, source, sectors);
    ++page;
  }
}

const DiskPageRef& DiskContent::At(uint64_t page) const {
  const auto leaf = leaves_.find(page / kPagesPerLeaf);
  return leaf == leaves_.end() ? filler_
                               : (*leaf->second)[page % kPagesPerLeaf];
}

DiskPageRef& DiskContent::Own(uint64_t page) {
  std::shared_ptr<Leaf>& leaf = leaves_[page / kPagesPerLeaf];
  if (leaf == nullptr) {
    leaf = std::make_shared<Leaf>();
    leaf->fill(filler_);
  } else if (leaf.use_count() > 1) {
    leaf = std::make_shared<Leaf>(*leaf);
  }
  return (*leaf)[page % kPagesPerLeaf];
}

void DiskContent::Merge(uint64_t page, const DiskPageRef& source,
                        uint8_t sectors) {
  DiskPageRef& target = Own(page);
  if (sectors == kAllSectors || target == source) {
    target = source;
    return;
  }
  auto merged = std::make_shared<DiskPage>(Content(target));
  for (size_t at = 0; at < kPageSize; at += kSectorSize, sectors >>= 1) {
    if ((sectors & 1) == 0) continue;
    std::memcpy(merged->data() + at, Content(source).data() + at, kSectorSize);
  }
  target = std::move(merged);
}

}  // namespace nbdraid::io
