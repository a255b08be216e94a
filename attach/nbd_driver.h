#ifndef NBDRAID_ATTACH_NBD_DRIVER_H_
#define NBDRAID_ATTACH_NBD_DRIVER_H_

#include "attach/driver.h"

namespace nbdraid::attach {

// The kernel's NBD client, on a socket pair of its own.
const Driver& NbdDriver();

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_NBD_DRIVER_H_
