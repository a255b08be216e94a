#ifndef NBDRAID_TOOLS_CRASHTEST_MEDIUM_H_
#define NBDRAID_TOOLS_CRASHTEST_MEDIUM_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "io/buffer.h"

namespace nbdraid::crashtest {

using Page = std::array<std::byte, io::kPageSize>;
using PageRef = std::shared_ptr<const Page>;  // Null is a hole.

// New content for a range of whole sectors.
struct Change {
  static Change Of(uint64_t offset, std::span<const io::ConstBytes> pieces);
  static Change Zeros(uint64_t offset, uint64_t length, bool as_hole);

  uint64_t offset = 0;
  uint64_t length = 0;
  std::vector<PageRef> pages;  // One for each page that the range touches.
};

// Sparse bytes. Copies share their pages, so they cost next to nothing.
class Medium {
 public:
  explicit Medium(uint64_t size, const PageRef& filler = nullptr);

  void Read(uint64_t offset, io::Bytes bytes) const;
  bool HasHole(uint64_t offset, uint64_t length) const;

  void Apply(const Change& change);
  // `choose` gives a bit for each sector of the next page: set to apply it.
  void Apply(const Change& change, absl::FunctionRef<uint8_t()> choose);

 private:
  static constexpr size_t kPagesPerLeaf = 32;
  using Leaf = std::array<PageRef, kPagesPerLeaf>;

  const PageRef& At(uint64_t page) const {
    return (*leaves_[page / kPagesPerLeaf])[page % kPagesPerLeaf];
  }
  void Merge(uint64_t page, const PageRef& source, uint8_t sectors);

  std::vector<std::shared_ptr<Leaf>> leaves_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_MEDIUM_H_
