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
  std::string reasons;
  for (const DriverKind kind : {DriverKind::kUblk, DriverKind::kNbd}) {
    if (wanted.value_or(kind) != kind) continue;
    const absl::Status loaded = Of(kind).Load();
    if (loaded.ok()) return kind;
    absl::StrAppend(&reasons, reasons.empty() ? "" : ", and ",
                    loaded.message());
  }
  return absl::FailedPreconditionError(
      absl::StrCat("cannot attach: ", reasons));
}

}  // namespace nbdraid::attach
