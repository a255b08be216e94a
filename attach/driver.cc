#include "attach/driver.h"

#include "absl/strings/str_cat.h"
#include "attach/kernel_module.h"
#include "attach/nbd_driver.h"
#include "attach/ublk_driver.h"

namespace nbdraid::attach {

const Driver& Driver::Of(DriverKind kind) {
  return kind == DriverKind::kNbd ? NbdDriver() : UblkDriver();
}

absl::StatusOr<DriverKind> Driver::Choose(std::optional<DriverKind> wanted) {
  if (!MayMakeBlockDevices())
    return absl::PermissionDeniedError("cannot attach: that takes root");
  // A restart can hang ublk for good, so it is used only on request.
  const DriverKind kind = wanted.value_or(DriverKind::kNbd);
  const absl::Status loaded = Of(kind).Load();
  if (loaded.ok()) return kind;
  return absl::FailedPreconditionError(
      absl::StrCat("cannot attach: ", loaded.message()));
}

}  // namespace nbdraid::attach
