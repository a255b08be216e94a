#ifndef NBDRAID_IO_LITTLE_ENDIAN_H_
#define NBDRAID_IO_LITTLE_ENDIAN_H_

#include <bit>
#include <concepts>
#include <cstddef>
#include <cstring>

#include "io/buffer.h"

namespace nbdraid::io {

static_assert(std::endian::native == std::endian::little);

// Fields of on-disk structures. The caller checks that they lie within `bytes`.
template <std::integral T>
T Load(ConstBytes bytes, size_t offset) {
  T value;
  std::memcpy(&value, bytes.subspan(offset, sizeof(T)).data(), sizeof(T));
  return value;
}

template <std::integral T>
void Store(Bytes bytes, size_t offset, std::type_identity_t<T> value) {
  std::memcpy(bytes.subspan(offset, sizeof(T)).data(), &value, sizeof(T));
}

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_LITTLE_ENDIAN_H_
