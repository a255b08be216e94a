#ifndef NBDRAID_IO_CRC32C_H_
#define NBDRAID_IO_CRC32C_H_

#include <cstdint>

#include "io/buffer.h"

namespace nbdraid::io {

// CRC-32C with no inversion at either end, of less than 2 GiB.
uint32_t Crc32c(uint32_t seed, ConstBytes bytes);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_CRC32C_H_
