#ifndef NBDRAID_RAID_HUNG_DEVICES_H_
#define NBDRAID_RAID_HUNG_DEVICES_H_

#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/state/array_device.h"

namespace nbdraid::raid {

// Runs `work`, and meanwhile abandons each of `devices` that answers nothing
// for `patience`, or for ten times that while it flushes.
io::Task<absl::Status> AbandoningIfHung(io::Loop& loop,
                                        std::vector<ArrayDevicePtr> devices,
                                        absl::Duration patience,
                                        io::Task<absl::Status> work);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_HUNG_DEVICES_H_
