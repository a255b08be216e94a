#ifndef NBDRAID_IO_DISK_CONTENT_H_
#define NBDRAID_IO_DISK_CONTENT_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "io/block_device.h"
#include "io/buffer.h"

namespace nbdraid::io {

using DiskPage = std::array<std::byte, kPageSize>;
using DiskPageRef = std::shared_ptr<const DiskPage>;  // Null is a hole.

// New content for a range of whole sectors.
struct DiskChange {
  static DiskChange Of(uint64_t offset, std::span<const ConstBytes> pieces);
  static DiskChange Zeros(uint64_t offset, uint64_t length, bool as_hole);

  uint64_t offset = 0;
  uint64_t length = 0;
  std::vector<DiskPageRef> pages;  // One for each page that the range touches.
};

// Sparse bytes. Copies share their pages, so they cost next to nothing.
class DiskContent {
 public:
  // Every page is `filler` at first.
  explicit DiskContent(const DiskPageRef& filler = nullptr);

  void Read(uint64_t offset, Bytes bytes) const;
  bool HasHole(uint64_t offset, uint64_t length) const;

  // How much of the range, from its start, is all hole or all data.
  Extent Describe(uint64_t offset, uint64_t length) const;

  // These two take any bytes. Whole pages that are punched become holes.
  void Write(uint64_t offset, ConstBytes bytes);
  void Punch(uint64_t offset, uint64_t length);

  void Apply(const DiskChange& change);
  // `choose` gives a bit for each sector of the next page: set to apply it.
  void Apply(const DiskChange& change, absl::FunctionRef<uint8_t()> choose);

 private:
  static constexpr size_t kPagesPerLeaf = 32;
  using Leaf = std::array<DiskPageRef, kPagesPerLeaf>;

  const DiskPageRef& At(uint64_t page) const;
  // The same in a leaf that no copy shares.
  DiskPageRef& Own(uint64_t page);
  void Merge(uint64_t page, const DiskPageRef& source, uint8_t sectors);

  DiskPageRef filler_;
  absl::flat_hash_map<uint64_t, std::shared_ptr<Leaf>> leaves_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_DISK_CONTENT_H_
