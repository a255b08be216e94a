#ifndef NBDRAID_TOOLS_DAEMON_DEVICE_OPENER_H_
#define NBDRAID_TOOLS_DAEMON_DEVICE_OPENER_H_

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "io/system/open_device.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "raid/array.h"

namespace nbdraid::tools {

// Opens an array's devices, and knows each again by any of its names.
class DeviceOpener {
 public:
  DeviceOpener(io::SystemLoop& loop, io::OpenOptions options);

  // From now on an infinite timeout is the default one, for the devices that
  // are open too, so that a stop cannot wait for ever.
  void LimitWaiting() { *waits_for_ever_ = false; }

  // Refuses a device that is named twice. With `may_be_read_only`, one that
  // cannot be written is opened too.
  io::Task<absl::StatusOr<std::vector<raid::DevicePtr>>> OpenAll(
      std::vector<std::string> names, bool may_be_read_only = false);

  // Which of `held`, all opened here, is the device called `name`.
  io::Task<std::optional<std::string>> Find(std::string name,
                                            std::vector<std::string> held);

  // 0 unless `name` was a block device when it was opened.
  dev_t DeviceNumber(const std::string& name) const;

  // A disk's sector size. Files and exports count as 512 bytes.
  uint32_t SectorBytes(const std::string& name) const;

  // Whether a device that was opened is gone: a disk that the kernel has lost,
  // a file that is no longer at its path, or an export that does not answer.
  io::Task<bool> IsDetached(std::string name);

  // All that have ever been opened.
  std::vector<std::string> Names() const;

 private:
  struct Facts {
    std::string identity;
    dev_t number = 0;
    uint32_t sector_bytes = io::kSectorSize;
    std::weak_ptr<io::BlockDevice> device;
  };

  io::Task<Facts> Inspect(std::string name);

  io::SystemLoop& loop_;
  io::OpenOptions options_;
  const std::shared_ptr<bool> waits_for_ever_ = std::make_shared<bool>(true);
  std::map<std::string, Facts> opened_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_DEVICE_OPENER_H_
