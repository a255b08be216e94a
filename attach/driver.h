#ifndef NBDRAID_ATTACH_DRIVER_H_
#define NBDRAID_ATTACH_DRIVER_H_

#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "attach/device_id.h"
#include "attach/disk_traits.h"
#include "io/block_device.h"
#include "io/system/system_loop.h"
#include "io/system/unique_fd.h"
#include "io/task.h"

namespace nbdraid::attach {

// Serves one of the kernel's block devices from a BlockDevice, which must take
// any offset and length. However long a request takes, it does not time out.
//
// The kernel's device outlives this process. With no server its requests wait,
// and those that were not answered are sent again to the next one.
//
// Pause or Detach must have returned before it is destroyed.
class FrontEnd {
 public:
  virtual ~FrontEnd() = default;

  virtual const DeviceId& id() const = 0;
  // Someone else has taken the device away.
  virtual bool lost() const = 0;

  // Ends the requests in flight, and leaves the device to another process,
  // which can resume it once this one has exited.
  virtual io::Task<> Pause() = 0;
  // Takes the device away, from its users too. `claim`, if valid, is a
  // descriptor of it that keeps new users out until then.
  virtual io::Task<> Detach(io::UniqueFd claim) = 0;
};

// One of the kernel's ways to let a process serve a block device. The calls
// that are not tasks block.
class Driver {
 public:
  using Attached = absl::StatusOr<std::unique_ptr<FrontEnd>>;

  static const Driver& Of(DriverKind kind);
  // Loads `wanted`, or else the best driver that the kernel has.
  static absl::StatusOr<DriverKind> Choose(std::optional<DriverKind> wanted);

  virtual ~Driver() = default;

  // Loads the module, and says why the driver cannot be used, if so.
  virtual absl::Status Load() const = 0;

  virtual io::Task<Attached> Attach(io::SystemLoop& loop,
                                    io::BlockDevice& storage,
                                    DiskTraits traits) const = 0;
  // Serves a device whose server has exited. NotFound if it has gone.
  virtual io::Task<Attached> Resume(io::SystemLoop& loop,
                                    io::BlockDevice& storage,
                                    DeviceId id) const = 0;

  virtual bool Exists(const DeviceId& id) const = 0;
  // Takes the device away if it exists. The requests that wait for it fail.
  virtual void Remove(const DeviceId& id) const = 0;
};

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_DRIVER_H_
