#include "tools/cli/client/absolute_device.h"

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "io/system/open_device.h"

namespace nbdraid::tools {
namespace {

std::string AbsolutePath(const std::string& path) {
  std::error_code error;
  std::filesystem::path result;
  // ".." stays, since it may follow a link.
  for (const auto& part : std::filesystem::absolute(path, error)) {
    if (part != ".") result /= part;
  }
  return error ? path : result.native();
}

std::string PercentEncoded(const std::string& path) {
  std::string text;
  for (const char c : path) {
    if (absl::ascii_isalnum(c) || absl::StrContains("/-._", c)) {
      text += c;
    } else {
      absl::StrAppendFormat(&text, "%%%02X", static_cast<uint8_t>(c));
    }
  }
  return text;
}

}  // namespace

std::string AbsoluteDevice(const std::string& name) {
  if (!io::IsNbdUri(name)) return AbsolutePath(name);
  constexpr absl::string_view kSocket = "socket=";
  const size_t found = std::min(name.find("?socket="), name.find("&socket="));
  if (found == std::string::npos) return name;
  const size_t start = found + 1 + kSocket.size();
  const absl::string_view path = absl::ClippedSubstr(name, start);
  // "%00" starts the name of an abstract socket.
  for (const char* absolute : {"/", "%2F", "%00"}) {
    if (absl::StartsWithIgnoreCase(path, absolute)) return name;
  }
  return absl::StrCat(name.substr(0, start), PercentEncoded(AbsolutePath(".")),
                      "/", path);
}

}  // namespace nbdraid::tools
