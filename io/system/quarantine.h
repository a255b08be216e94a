#ifndef NBDRAID_IO_SYSTEM_QUARANTINE_H_
#define NBDRAID_IO_SYSTEM_QUARANTINE_H_

#include <string>

#include "io/system/unique_fd.h"

namespace nbdraid::io {

// Tells this process and the others on the machine that a request which was
// given up may still reach a device. `identity` is from DeviceIdentity.

// The quarantine lasts while any process holds the descriptor.
UniqueFd Quarantine(const std::string& identity);

// Sees those of root and of this user.
bool IsQuarantined(const std::string& identity);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_QUARANTINE_H_
