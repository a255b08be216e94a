#ifndef NBDRAID_ATTACH_UBLK_REQUEST_H_
#define NBDRAID_ATTACH_UBLK_REQUEST_H_

#include <linux/ublk_cmd.h>

#include <cstdint>

#include "attach/disk_traits.h"
#include "io/block_device.h"
#include "io/task.h"

namespace nbdraid::attach {

inline constexpr uint32_t kUblkRequestBytes = io::kMiB;

// Which requests the kernel may make, and which it should prefer.
ublk_params UblkParameters(const io::DeviceInfo& storage,
                           const DiskTraits& traits);

// Carries a request out, with its data in `buffer`. Returns what the kernel is
// told: the bytes moved, or minus an errno.
io::Task<int32_t> ExecuteUblkRequest(io::BlockDevice& storage,
                                     ublksrv_io_desc request, io::Bytes buffer);

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_UBLK_REQUEST_H_
