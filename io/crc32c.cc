#include "io/crc32c.h"

#include <isa-l/crc.h>

namespace nbdraid::io {

uint32_t Crc32c(uint32_t seed, ConstBytes bytes) {
  // ISA-L only reads the buffer, though it does not say const.
  auto* data =
      reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
  return crc32_iscsi(data, static_cast<int>(bytes.size()), seed);
}

}  // namespace nbdraid::io
