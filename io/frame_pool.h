#ifndef NBDRAID_IO_FRAME_POOL_H_
#define NBDRAID_IO_FRAME_POOL_H_

#include <cstddef>

namespace nbdraid::io::internal {

// Recycles coroutine frames within a thread, so that a request in steady state
// does not call the allocator for them.
void* AllocateFrame(size_t size);
void FreeFrame(void* frame);

}  // namespace nbdraid::io::internal

#endif  // NBDRAID_IO_FRAME_POOL_H_
