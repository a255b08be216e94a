#ifndef NBDRAID_IO_SYSTEM_SCATTER_H_
#define NBDRAID_IO_SYSTEM_SCATTER_H_

#include <sys/uio.h>

#include <algorithm>
#include <climits>
#include <cstddef>
#include <span>

#include "absl/container/inlined_vector.h"
#include "io/buffer.h"

namespace nbdraid::io {

// Pieces of memory that one system call can take.
struct Scatter {
  void CopyTo(Bytes flat) const;
  void CopyFrom(ConstBytes flat) const;
  void DropFront(size_t count);

  bool IsWholePages() const;
  // Puts fresh pages with the same content at the same addresses. A transfer
  // that has pinned the old pages can then neither see nor change this memory.
  void ReplacePages() const;

  absl::InlinedVector<iovec, 4> pieces;
  size_t size = 0;
};

// Cuts a request's pieces into Scatters, joining those that are adjacent.
template <typename Piece>
class ScatterCutter {
 public:
  explicit ScatterCutter(std::span<const Piece> pieces) : pieces_(pieces) {
    SkipSpent();
  }

  bool done() const { return pieces_.empty(); }

  Scatter Next(size_t most_bytes) {
    Scatter part;
    const std::byte* end = nullptr;
    while (!done() && part.size < most_bytes && part.pieces.size() < IOV_MAX) {
      const ConstBytes rest = pieces_.front().subspan(used_);
      const size_t size = std::min(rest.size(), most_bytes - part.size);
      if (rest.data() != end)
        part.pieces.push_back({const_cast<std::byte*>(rest.data()), 0});
      part.pieces.back().iov_len += size;
      part.size += size;
      end = rest.data() + size;
      used_ += size;
      SkipSpent();
    }
    return part;
  }

 private:
  void SkipSpent() {
    while (!done() && used_ == pieces_.front().size()) {
      pieces_ = pieces_.subspan(1);
      used_ = 0;
    }
  }

  std::span<const Piece> pieces_;
  size_t used_ = 0;  // Of the first piece.
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SCATTER_H_
