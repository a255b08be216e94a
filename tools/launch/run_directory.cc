#include "tools/launch/run_directory.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMaxNameBytes = 64;

bool IsNumber(absl::string_view text) {
  return !text.empty() && std::ranges::all_of(text, absl::ascii_isdigit);
}

bool IsNumbered(absl::string_view name) {
  return absl::ConsumePrefix(&name, "md") && IsNumber(name);
}

std::string Environment(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace

absl::StatusOr<std::string> RunDirectory() {
  if (const std::string chosen = Environment("NBDRAID_RUN_DIR");
      !chosen.empty()) {
    std::error_code error;
    return std::string(
        absl::StripSuffix(fs::absolute(chosen, error).native(), "/"));
  }
  if (geteuid() == 0) return "/run/nbdraid";
  // After su, the variable may still name the first user's directory.
  const std::string session = Environment("XDG_RUNTIME_DIR");
  if (session.starts_with('/') && access(session.c_str(), W_OK) == 0)
    return session + "/nbdraid";
  std::string path = absl::StrCat("/tmp/nbdraid-", geteuid());
  struct stat status{};
  if (lstat(path.c_str(), &status) == 0 &&
      (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() ||
       (status.st_mode & 077) != 0)) {
    return absl::PermissionDeniedError(absl::StrCat(
        path,
        " is not a private directory of yours; set NBDRAID_RUN_DIR to one"));
  }
  return path;
}

absl::StatusOr<std::string> ArrayName(absl::string_view text) {
  absl::string_view name = text;
  if (absl::ConsumePrefix(&name, "/dev/md/")) {
    if (IsNumber(name)) return ArrayName(absl::StrCat("md", name));
  } else if (absl::StartsWith(name, "/dev/md")) {
    absl::ConsumePrefix(&name, "/dev/");
  }
  if (name.empty() || name.size() > kMaxNameBytes || name[0] == '.' ||
      absl::StrContains(name, '/') || Printable(name) != name) {
    return absl::InvalidArgumentError(
        absl::StrCat("'", text,
                     "' is not an array's name; give one such as md0 or "
                     "/dev/md0, of at most ",
                     kMaxNameBytes, " bytes, before any device"));
  }
  return std::string(name);
}

std::string ArrayDevice(const std::string& name) {
  return absl::StrCat(IsNumbered(name) ? "/dev/" : "/dev/md/", name);
}

std::string DefaultSuperblockName(const std::string& name) {
  return IsNumbered(name) ? name.substr(2) : name;
}

std::vector<std::string> ListArrays() {
  std::vector<std::string> names;
  std::error_code error;
  for (const auto& entry :
       fs::directory_iterator(RunDirectory().value_or(""), error)) {
    if (fs::is_socket(entry.path() / kControlSocket, error) ||
        fs::exists(entry.path() / kHandoverFile, error)) {
      names.push_back(entry.path().filename());
    }
  }
  std::ranges::sort(names);
  return names;
}

}  // namespace nbdraid::tools
