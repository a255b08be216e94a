#ifndef NBDRAID_ATTACH_UBLK_DRIVER_H_
#define NBDRAID_ATTACH_UBLK_DRIVER_H_

#include "attach/driver.h"

namespace nbdraid::attach {

// ublk, whose requests come through io_uring.
const Driver& UblkDriver();

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_UBLK_DRIVER_H_
