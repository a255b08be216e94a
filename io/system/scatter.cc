#include "io/system/scatter.h"

#include <cstring>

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

}  // namespace nbdraid::io
