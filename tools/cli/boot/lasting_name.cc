#include "tools/cli/boot/lasting_name.h"

#include <filesystem>
#include <system_error>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/system/open_device.h"
#include "tools/cli/boot/system_files.h"
#include "tools/config/devices.h"

namespace nbdraid::tools {

absl::StatusOr<std::string> LastingName(const std::string& device) {
  namespace fs = std::filesystem;
  std::error_code error;
  if (!fs::is_block_file(fs::symlink_status(device, error)) ||
      !fs::equivalent(fs::path(device).parent_path(), "/dev", error)) {
    return device;
  }
  const std::string links = LiteralPattern(SystemPath("/dev/disk"));
  for (const std::string& link :
       ExpandPatterns({links + "/by-id/*", links + "/by-partuuid/*"})) {
    if (io::DeviceIdentity(link) == io::DeviceIdentity(device)) return link;
  }
  return absl::FailedPreconditionError(absl::StrCat(
      device,
      " may be another disk after the next boot, and has no link in "
      "/dev/disk/by-id; start the volume with a name that lasts, such as one "
      "in /dev/disk/by-path"));
}

}  // namespace nbdraid::tools
