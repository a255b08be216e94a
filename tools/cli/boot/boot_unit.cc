#include "tools/cli/boot/boot_unit.h"

#include <algorithm>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "io/status_macros.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

constexpr char kTemplate[] = "/lib/systemd/system/nbdraid-disk@.service";
constexpr char kHeading[] = "# Written by nbdraid --enable.\n[Unit]\n";
constexpr char kLocalTarget[] = "local-fs.target";
constexpr char kNetworkTarget[] = "remote-fs.target";
constexpr size_t kLongestUnitName = 240;

fs::path UnitFolder() { return SystemPath("/etc/systemd/system"); }

const char* TargetFor(const BootNeeds& needs) {
  return needs.network ? kNetworkTarget : kLocalTarget;
}

// As in systemd.unit(5), but the characters of `kept` stay.
std::string Escape(absl::string_view text, absl::string_view kept) {
  std::string escaped;
  for (const char c : text) {
    if (absl::ascii_isalnum(c) || absl::StrContains(":_.", c) ||
        absl::StrContains(kept, c)) {
      escaped += c;
    } else {
      absl::StrAppendFormat(&escaped, "\\x%02x", static_cast<uint8_t>(c));
    }
  }
  return escaped;
}

// One word of a list in a unit file.
std::string Quote(absl::string_view path) {
  return absl::StrCat(
      "\"",
      absl::StrReplaceAll(path, {{"\\", "\\\\"}, {"\"", "\\\""}, {"%", "%%"}}),
      "\"");
}

bool IsLink(const fs::path& path) {
  std::error_code error;
  return fs::is_symlink(path, error);
}

}  // namespace

std::string BootUnit::name() const {
  return absl::StrCat("nbdraid-disk@", Escape(array_, "-"), ".service");
}

bool BootUnit::enabled() const {
  return IsLink(WantedBy(kLocalTarget)) || IsLink(WantedBy(kNetworkTarget));
}

absl::Status BootUnit::CheckUsable() const {
  const bool plain = std::ranges::all_of(array_, [](unsigned char c) {
    return c >= 0x80 || absl::ascii_isalnum(c) ||
           absl::StrContains("+-.:=@_", static_cast<char>(c));
  });
  if (!plain || array_.starts_with('-')) {
    return absl::FailedPreconditionError(absl::StrCat(
        "udev cannot name a device '", array_,
        "'; assemble the array under a name of letters, digits and +-.:=@_ "
        "that does not start with a dash"));
  }
  if (EscapedDevice().size() + sizeof("systemd-fsck@") > kLongestUnitName) {
    return absl::FailedPreconditionError(absl::StrCat(
        array_, " is too long a name for systemd; assemble it under another"));
  }
  for (const absl::string_view kept : {"", "-"}) {
    const std::string unit =
        absl::StrCat("nbdraid@", Escape(array_, kept), ".service");
    if (IsLink(UnitFolder() / "multi-user.target.wants" / unit)) {
      return absl::FailedPreconditionError(absl::StrCat(
          unit, " already starts ", array_,
          " at boot; disable that unit, and any nbd@ unit that needs it"));
    }
  }
  return absl::OkStatus();
}

void BootUnit::Install(const BootNeeds& needs, FileChanges& changes) const {
  // systemd orders a mount after this target, and so unmounts it first.
  const std::string device =
      absl::StrCat("blockdev@", EscapedDevice(), ".target");
  std::string text =
      absl::StrCat(kHeading, "Wants=", device, "\nBefore=", device, " ",
                   TargetFor(needs), "\n");
  if (needs.network)
    text += "Wants=network-online.target\nAfter=network-online.target\n";
  for (const std::string& folder : needs.folders) {
    // A unit file cannot hold a line end, so the folder above it must do.
    const size_t line_end = folder.find_first_of("\r\n");
    const std::string usable =
        line_end == std::string::npos
            ? folder
            : folder.substr(0, folder.rfind('/', line_end) + 1);
    absl::StrAppend(&text, "RequiresMountsFor=", Quote(usable), "\n");
  }
  if (needs.device_wait_seconds) {
    absl::StrAppend(&text, "\n[Service]\nEnvironment=DEVICE_WAIT=",
                    *needs.device_wait_seconds, "\n");
  }
  changes.Write(ServiceDropIn(), text);
  // systemd gives a device 90 s, which must not start until a replay is over.
  changes.Write(DeviceDropIn(), absl::StrCat(kHeading, "After=", name(), "\n"));
  changes.Remove(WantedBy(needs.network ? kLocalTarget : kNetworkTarget));
  changes.Link(WantedBy(TargetFor(needs)), kTemplate);
}

void BootUnit::Uninstall(FileChanges& changes) const {
  changes.Remove(WantedBy(kLocalTarget));
  changes.Remove(WantedBy(kNetworkTarget));
  changes.Remove(ServiceDropIn());
  changes.Remove(DeviceDropIn());
}

absl::Status BootUnit::KeepOrderUntilShutdown(FileChanges& changes) const {
  ASSIGN_OR_RETURN(std::string text, ReadSystemFile(ServiceDropIn()));
  if (text.empty()) return absl::OkStatus();
  changes.Write(SystemPath("/run/systemd/system") /
                    ServiceDropIn().lexically_relative(UnitFolder()),
                std::move(text));
  return absl::OkStatus();
}

std::string BootUnit::FstabLine(const BootNeeds& needs) const {
  return absl::StrCat("/dev/nbdraid/", array_, " /srv/", array_, " auto ",
                      needs.network ? "_netdev," : "",
                      "nofail,x-systemd.before=", TargetFor(needs), " 0 2\n");
}

fs::path BootUnit::WantedBy(const std::string& target) const {
  return UnitFolder() / (target + ".wants") / name();
}

fs::path BootUnit::ServiceDropIn() const {
  return UnitFolder() / (name() + ".d") / "enabled.conf";
}

fs::path BootUnit::DeviceDropIn() const {
  return UnitFolder() / (EscapedDevice() + ".device.d") / "enabled.conf";
}

std::string BootUnit::EscapedDevice() const {
  return "dev-nbdraid-" + Escape(array_, "");
}

}  // namespace nbdraid::tools
