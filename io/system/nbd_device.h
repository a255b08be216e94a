#ifndef NBDRAID_IO_SYSTEM_NBD_DEVICE_H_
#define NBDRAID_IO_SYSTEM_NBD_DEVICE_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/system/open_device.h"
#include "io/system/system_loop.h"
#include "io/task.h"

namespace nbdraid::io {

Task<absl::StatusOr<std::unique_ptr<BlockDevice>>> OpenNbdDevice(
    SystemLoop& loop, std::string uri, OpenOptions options);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_NBD_DEVICE_H_
