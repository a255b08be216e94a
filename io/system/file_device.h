#ifndef NBDRAID_IO_SYSTEM_FILE_DEVICE_H_
#define NBDRAID_IO_SYSTEM_FILE_DEVICE_H_

#include <memory>

#include "io/block_device.h"
#include "io/system/open_file.h"
#include "io/system/system_loop.h"

namespace nbdraid::io {

std::unique_ptr<BlockDevice> MakeFileDevice(SystemLoop& loop, OpenFile file,
                                            const OpenOptions& options);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_FILE_DEVICE_H_
