#ifndef NBDRAID_IO_SYSTEM_OPEN_DEVICE_H_
#define NBDRAID_IO_SYSTEM_OPEN_DEVICE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/system/system_loop.h"
#include "io/task.h"

namespace nbdraid::io {

enum class Access : uint8_t {
  kReadWrite,  // Keeps out everyone else who asks, the kernel included.
  kReadOnly,   // The same, but nothing can be written.
  kInspect,    // Read-only, and it does not mind who else has the device.
};

struct OpenOptions {
  Access access = Access::kReadWrite;
  // Use the page cache. If false, direct I/O is used where it works.
  bool buffered = false;
  // A device that leaves a request unanswered for this long is Unavailable for
  // good. It may be infinite.
  absl::Duration timeout = absl::Seconds(30);
  // If set, it is asked when the timeout has passed, and may grant another.
  std::function<bool()> keep_waiting;
};

bool IsNbdUri(const std::string& name);

// Opens a file, a block device or an NBD URI. An error is one line that starts
// with `name`: NotFound if there is no such thing, FailedPrecondition if it is
// in use or a request that was given up may still reach it, InvalidArgument if
// it is not storage.
Task<absl::StatusOr<std::unique_ptr<BlockDevice>>> OpenDevice(
    SystemLoop& loop, std::string name, OpenOptions options = {});

// Equal for two names of one device: links, device nodes, a loop device and its
// file, spellings of a URI. It does not last across a reboot. Opens nothing.
absl::StatusOr<std::string> DeviceIdentity(const std::string& name);

// The identity of an NBD URI, which does last. It is stored on disks, so its
// form must never change.
std::string LastingUriIdentity(const std::string& uri);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_OPEN_DEVICE_H_
