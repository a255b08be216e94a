// The memory of one request, which may come in several pieces.

#ifndef NBDRAID_IO_PIECES_H_
#define NBDRAID_IO_PIECES_H_

#include <algorithm>
#include <cstdint>
#include <span>

#include "io/buffer.h"

namespace nbdraid::io {

template <typename Piece>
uint64_t TotalSize(std::span<const Piece> pieces) {
  uint64_t size = 0;
  for (const Piece piece : pieces) size += piece.size();
  return size;
}

// Fills the pieces from the front of `bytes`.
inline void CopyToPieces(ConstBytes bytes, std::span<const Bytes> pieces) {
  for (const Bytes piece : pieces) {
    std::ranges::copy(bytes.first(piece.size()), piece.begin());
    bytes = bytes.subspan(piece.size());
  }
}

inline Buffer JoinPieces(std::span<const ConstBytes> pieces) {
  Buffer buffer(TotalSize(pieces));
  std::byte* next = buffer.data();
  for (const ConstBytes piece : pieces)
    next = std::ranges::copy(piece, next).out;
  return buffer;
}

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_PIECES_H_
