#ifndef NBDRAID_IO_SYSTEM_MEMORY_PRESSURE_H_
#define NBDRAID_IO_SYSTEM_MEMORY_PRESSURE_H_

#include <string>
#include <vector>

namespace nbdraid::io {

// A server whose client is this machine's kernel must not need the kernel to
// free memory, since that may mean writing to the server. This sets buffers
// aside, locks the process in memory and marks it as part of the I/O path, as
// far as it is allowed to. Call it on the loop's thread before starting other
// threads. Returns a line for each thing that was refused.
std::vector<std::string> PrepareForMemoryPressure();

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_MEMORY_PRESSURE_H_
