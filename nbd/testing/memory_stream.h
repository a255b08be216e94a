#ifndef NBDRAID_NBD_TESTING_MEMORY_STREAM_H_
#define NBDRAID_NBD_TESTING_MEMORY_STREAM_H_

#include <cstddef>
#include <memory>
#include <utility>

#include "io/loop.h"
#include "io/system/stream.h"

namespace nbdraid::nbd {

// The two ends of a connection in memory, which holds up to `capacity` bytes in
// each direction.
std::pair<std::unique_ptr<io::Stream>, std::unique_ptr<io::Stream>>
ConnectInMemory(io::Loop& loop, size_t capacity);

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TESTING_MEMORY_STREAM_H_
