#ifndef NBDRAID_RAID_DEVICE_FAILURE_H_
#define NBDRAID_RAID_DEVICE_FAILURE_H_

#include "absl/status/status.h"
#include "io/task.h"

namespace nbdraid::raid {

struct Engine;

// As Array::Fail.
io::Task<absl::Status> FailDevice(Engine& engine, int number);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DEVICE_FAILURE_H_
