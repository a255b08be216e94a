#include "attach/device_id.h"

#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "io/status_macros.h"

namespace nbdraid::attach {

std::string DriverName(DriverKind driver) {
  return driver == DriverKind::kNbd ? "nbd" : "ublk";
}

absl::StatusOr<DriverKind> ParseDriverName(absl::string_view name) {
  for (const DriverKind driver : {DriverKind::kNbd, DriverKind::kUblk}) {
    if (absl::EqualsIgnoreCase(name, DriverName(driver))) return driver;
  }
  return absl::InvalidArgumentError("expected nbd or ublk");
}

std::string DeviceId::disk() const {
  return absl::StrCat(driver == DriverKind::kNbd ? "nbd" : "ublkb", index);
}

std::string FormatDeviceId(const DeviceId& id) {
  return absl::StrCat(DriverName(id.driver), ":", id.index, ":", id.token);
}

absl::StatusOr<DeviceId> ParseDeviceId(absl::string_view text) {
  const std::vector<absl::string_view> parts = absl::StrSplit(text, ':');
  DeviceId id;
  if (parts.size() != 3 || !absl::SimpleAtoi(parts[1], &id.index) ||
      !absl::SimpleAtoi(parts[2], &id.token)) {
    return absl::InvalidArgumentError(
        absl::StrCat("'", text, "' names no block device"));
  }
  ASSIGN_OR_RETURN(id.driver, ParseDriverName(parts[0]));
  return id;
}

}  // namespace nbdraid::attach
