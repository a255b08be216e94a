#ifndef NBDRAID_RAID_FORMAT_DEVICE_H_
#define NBDRAID_RAID_FORMAT_DEVICE_H_

#include <memory>

#include "absl/status/status.h"
#include "io/block_device.h"

namespace nbdraid::raid {

// The array lets go of a device when it is removed or the array is destroyed.
using DevicePtr = std::shared_ptr<io::BlockDevice>;

// `error`, with the name of the device that it concerns in front.
absl::Status About(const io::BlockDevice& device, const absl::Status& error);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_DEVICE_H_
