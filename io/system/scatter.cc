#include "io/system/scatter.h"

#include <sys/mman.h>

#include <cstring>

#include "glog/logging.h"

namespace nbdraid::io {

void Scatter::CopyTo(Bytes flat) const {
  for (const iovec& piece : pieces) {
    std::memcpy(flat.data(), piece.iov_base, piece.iov_len);
    flat = flat.subspan(piece.iov_len);
  }
}

void Scatter::CopyFrom(ConstBytes flat) const {
  for (const iovec& piece : pieces) {
    std::memcpy(piece.iov_base, flat.data(), piece.iov_len);
    flat = flat.subspan(piece.iov_len);
  }
}

void Scatter::DropFront(size_t count) {
  size -= count;
  auto* first = pieces.begin();
  for (; first != pieces.end() && count >= first->iov_len; ++first) {
    count -= first->iov_len;
  }
  pieces.erase(pieces.begin(), first);
  if (count == 0) return;
  pieces.front() = {static_cast<std::byte*>(pieces.front().iov_base) + count,
                    pieces.front().iov_len - count};
}

bool Scatter::IsWholePages() const {
  return std::ranges::all_of(pieces, [](const iovec& piece) {
    return IsPageAligned(
        {static_cast<std::byte*>(piece.iov_base), piece.iov_len});
  });
}

void Scatter::ReplacePages() const {
  const Buffer content(size);
  CopyTo(content.bytes());
  for (const iovec& piece : pieces) {
    PCHECK(mmap(piece.iov_base, piece.iov_len, PROT_READ | PROT_WRITE,
                MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
  }
  CopyFrom(content.bytes());
}

}  // namespace nbdraid::io
