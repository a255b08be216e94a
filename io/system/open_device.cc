#include "io/system/open_device.h"

#include <sys/stat.h>

#include <cerrno>
#include <filesystem>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "io/status_macros.h"
#include "io/system/file_device.h"
#include "io/system/holders.h"
#include "io/system/nbd_device.h"
#include "io/system/open_file.h"
#include "io/system/quarantine.h"

namespace nbdraid::io {
namespace {

using Halves = std::pair<std::string, std::string>;

Halves SplitAt(const std::string& text, const char* separator) {
  return absl::StrSplit(text, absl::MaxSplits(separator, 1));
}

std::string PercentDecoded(const std::string& text) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '%' && i + 2 < text.size() &&
        absl::ascii_isxdigit(text[i + 1]) &&
        absl::ascii_isxdigit(text[i + 2])) {
      decoded += absl::HexStringToBytes(text.substr(i + 1, 2));
      i += 2;
    } else {
      decoded += text[i];
    }
  }
  return decoded;
}

absl::StatusOr<std::string> FileIdentity(const std::string& path) {
  struct stat file{};
  if (stat(path.c_str(), &file) != 0) return absl::ErrnoToStatus(errno, path);
  if (S_ISBLK(file.st_mode)) {
    const std::optional<std::string> backing = WholeBackingFile(file);
    struct stat behind{};
    if (backing && stat(backing->c_str(), &behind) == 0) file = behind;
  }
  if (S_ISBLK(file.st_mode)) return absl::StrCat("block ", file.st_rdev);
  return absl::StrCat("file ", file.st_dev, " ", file.st_ino);
}

std::string CanonicalPath(const std::string& path) {
  std::error_code error;
  const std::filesystem::path canonical = std::filesystem::weakly_canonical(
      std::filesystem::absolute(path, error), error);
  return error ? path : canonical.string();
}

// A device that has just come back to life gets a moment to answer.
Task<absl::Status> AwaitEndOfQuarantine(Loop& loop, std::string name,
                                        std::string identity) {
  for (int attempt = 0; attempt < 10; ++attempt) {
    if (!IsQuarantined(identity)) co_return absl::OkStatus();
    co_await loop.Sleep(absl::Milliseconds(100));
  }
  co_return absl::FailedPreconditionError(absl::StrCat(
      name, " is in use: a request that it never answered may still land; ",
      IsNbdUri(name) ? "wait for its server, or restart that"
                     : "wait until the kernel has ended it"));
}

}  // namespace

std::string LastingUriIdentity(const std::string& uri) {
  const auto [location, query] = SplitAt(SplitAt(uri, "://").second, "?");
  const auto [authority, export_name] = SplitAt(location, "/");
  std::string server =
      absl::AsciiStrToLower(authority.substr(authority.find('@') + 1));
  server = std::string(absl::StripSuffix(server, ":10809"));
  if (server.empty() || server.starts_with(':')) server.insert(0, "localhost");
  if (server.starts_with("localhost"))
    server.replace(0, sizeof("localhost") - 1, "127.0.0.1");
  for (absl::string_view parameter :
       absl::StrSplit(query, absl::ByAnyChar("&;"))) {
    if (absl::ConsumePrefix(&parameter, "socket=")) {
      server = CanonicalPath(PercentDecoded(std::string(parameter)));
    }
  }
  return absl::StrCat("nbd ", server, " ", PercentDecoded(export_name));
}

bool IsNbdUri(const std::string& name) {
  const size_t end = name.find("://");
  if (end == std::string::npos) return false;
  const std::string protocol = SplitAt(name.substr(0, end), "+").first;
  return absl::EqualsIgnoreCase(protocol, "nbd") ||
         absl::EqualsIgnoreCase(protocol, "nbds");
}

Task<absl::StatusOr<std::unique_ptr<BlockDevice>>> OpenDevice(
    SystemLoop& loop, std::string name, OpenOptions options) {
  std::string identity;
  co_await loop.Offload(
      [&] { identity = DeviceIdentity(name).value_or(name); });
  if (options.access != Access::kInspect)
    CO_RETURN_IF_ERROR(co_await AwaitEndOfQuarantine(loop, name, identity));
  if (IsNbdUri(name)) {
    co_return co_await OpenNbdDevice(loop, std::move(name), options);
  }
  absl::StatusOr<OpenFile> file;
  co_await loop.Offload([&] { file = OpenAndClaim(name, options); });
  if (!file.ok()) co_return file.status();
  file->identity = identity;
  co_return MakeFileDevice(loop, *std::move(file), options);
}

absl::StatusOr<std::string> DeviceIdentity(const std::string& name) {
  return IsNbdUri(name) ? LastingUriIdentity(name) : FileIdentity(name);
}

}  // namespace nbdraid::io
