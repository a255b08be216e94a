#ifndef NBDRAID_TOOLS_CLI_BOOT_BOOT_UNIT_H_
#define NBDRAID_TOOLS_CLI_BOOT_BOOT_UNIT_H_

// The instance of nbdraid-disk@.service that starts an enabled array.

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "tools/cli/boot/system_files.h"

namespace nbdraid::tools {

// What an array needs before it can start.
struct BootNeeds {
  bool network = false;
  std::vector<std::string> folders;  // Absolute. They must be mounted.
  std::optional<uint32_t> device_wait_seconds;
};

class BootUnit {
 public:
  explicit BootUnit(std::string array) : array_(std::move(array)) {}

  // "nbdraid-disk@md0.service"
  std::string name() const;
  bool enabled() const;

  // Fails for a name that udev would change, or that nbdraid@.service starts.
  absl::Status CheckUsable() const;

  void Install(const BootNeeds& needs, FileChanges& changes) const;
  void Uninstall(FileChanges& changes) const;
  // For a unit that is uninstalled while it runs: it must still stop after the
  // mounts on it, and before those under it.
  absl::Status KeepOrderUntilShutdown(FileChanges& changes) const;

  // The line that mounts the array, with its line end.
  std::string FstabLine(const BootNeeds& needs) const;

 private:
  std::filesystem::path WantedBy(const std::string& target) const;
  std::filesystem::path ServiceDropIn() const;
  std::filesystem::path DeviceDropIn() const;
  std::string EscapedDevice() const;

  std::string array_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_BOOT_BOOT_UNIT_H_
