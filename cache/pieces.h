#ifndef NBDRAID_CACHE_PIECES_H_
#define NBDRAID_CACHE_PIECES_H_

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <span>

#include "io/buffer.h"

namespace nbdraid::cache {

template <typename Piece>
uint64_t TotalSize(std::span<const Piece> pieces) {
  uint64_t size = 0;
  for (const Piece piece : pieces) size += piece.size();
  return size;
}

inline void Scatter(io::ConstBytes bytes, std::span<const io::Bytes> pieces) {
  for (const io::Bytes piece : pieces) {
    std::ranges::copy(bytes.first(piece.size()), piece.begin());
    bytes = bytes.subspan(piece.size());
  }
}

inline io::Buffer Gather(std::span<const io::ConstBytes> pieces) {
  io::Buffer buffer(TotalSize(pieces));
  std::byte* next = buffer.data();
  for (const io::ConstBytes piece : pieces)
    next = std::ranges::copy(piece, next).out;
  return buffer;
}

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_PIECES_H_
