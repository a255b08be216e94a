#ifndef NBDRAID_ATTACH_DEVICE_ID_H_
#define NBDRAID_ATTACH_DEVICE_ID_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace nbdraid::attach {

enum class DriverKind : uint8_t { kNbd, kUblk };

// "nbd" and "ublk".
std::string DriverName(DriverKind driver);
absl::StatusOr<DriverKind> ParseDriverName(absl::string_view name);

// A block device that we made.
struct DeviceId {
  bool operator==(const DeviceId&) const = default;

  std::string disk() const;  // "nbd0"
  std::string path() const { return "/dev/" + disk(); }

  DriverKind driver = DriverKind::kNbd;
  uint32_t index = 0;
  // Random, and kept by the kernel, which gives an index out again.
  uint64_t token = 0;
};

std::string FormatDeviceId(const DeviceId& id);
absl::StatusOr<DeviceId> ParseDeviceId(absl::string_view text);

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_DEVICE_ID_H_
