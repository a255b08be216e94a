#ifndef NBDRAID_IO_SYSTEM_OPEN_FILE_H_
#define NBDRAID_IO_SYSTEM_OPEN_FILE_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/system/open_device.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {

// A file or block device, opened and claimed.
struct OpenFile {
  UniqueFd fd;
  UniqueFd backing_file;  // A loop device's, held for its lock.
  DeviceInfo info;
  std::string identity;  // See DeviceIdentity.
  bool direct = false;
  bool is_block_device = false;
};

// What the file has shrunk to, if it is now smaller than when it was opened.
// This does not block.
std::optional<uint64_t> ShrunkenSize(const OpenFile& file);

// This blocks. Its errors are those of OpenDevice.
absl::StatusOr<OpenFile> OpenAndClaim(const std::string& path,
                                      const OpenOptions& options);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_OPEN_FILE_H_
