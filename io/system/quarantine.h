#ifndef NBDRAID_IO_SYSTEM_QUARANTINE_H_
#define NBDRAID_IO_SYSTEM_QUARANTINE_H_

#include <string>

#include "io/system/unique_fd.h"

namespace nbdraid::io {

// Tells this process and the others on the machine that a request which was
// given up may still reach a device. `identity` is from DeviceIdentity.

// The quarantine lasts while any process holds the descriptor.
UniqueFd Quarantine(const std::string& identity);

// Ends the sending side of `socket`, a connection to an NBD server, and starts
// a process that holds `quarantine` until the server has closed it.
void HoldUntilClosed(const UniqueFd& quarantine, int socket);

// Sees those of root and of this user.
bool IsQuarantined(const std::string& identity);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_QUARANTINE_H_
