#ifndef NBDRAID_NBD_TESTING_FUZZ_SESSION_H_
#define NBDRAID_NBD_TESTING_FUZZ_SESSION_H_

#include <cstdint>

#include "io/buffer.h"
#include "io/memory_device.h"

namespace nbdraid::nbd {

// The first byte of a fuzzer's input.
inline constexpr uint8_t kFuzzAttached = 1
                                         << 0;  // A good handshake comes first.
inline constexpr uint8_t kFuzzStructured = 1 << 1;
inline constexpr uint8_t kFuzzNarrowSocket = 1 << 2;
inline constexpr uint8_t kFuzzReadOnly = 1 << 3;
inline constexpr uint8_t kFuzzDeaf = 1 << 4;  // The client never reads.
inline constexpr uint8_t kFuzzFailingDisk = 1 << 5;

inline constexpr uint64_t kFuzzDiskBytes = 64 * io::kKiB;

// Has a client send the rest of `input` to a server in this process, and
// returns what reached the disk. It aborts if the server goes outside the disk,
// changes a read-only one, stops serving others, or cannot shut down.
io::MemoryDevice::Traffic FuzzSession(io::ConstBytes input);

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TESTING_FUZZ_SESSION_H_
