#include "tools/config/devices.h"

#include <glob.h>

#include <algorithm>
#include <fstream>
#include <set>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "io/system/open_device.h"

namespace nbdraid::tools {
namespace {

std::vector<std::string> Partitions() {
  std::vector<std::string> paths;
  std::ifstream table("/proc/partitions");
  for (std::string line; std::getline(table, line);) {
    uint64_t major = 0;
    uint64_t minor = 0;
    uint64_t blocks = 0;
    std::string name;
    if (std::istringstream(line) >> major >> minor >> blocks >> name) {
      // The kernel writes cciss/c0d0 as cciss!c0d0.
      std::ranges::replace(name, '!', '/');
      paths.push_back("/dev/" + name);
    }
  }
  return paths;
}

std::vector<std::string> Expand(const std::string& pattern) {
  if (pattern == kPartitions) return Partitions();
  if (io::IsNbdUri(pattern)) return {pattern};
  glob_t found{};
  // With no match the pattern comes back: it may be a name like "disk[1]".
  glob(pattern.c_str(), GLOB_NOCHECK, nullptr, &found);
  std::vector<std::string> paths(found.gl_pathv,
                                 found.gl_pathv + found.gl_pathc);
  globfree(&found);
  return paths;
}

}  // namespace

std::string LiteralPattern(const std::string& device) {
  if (io::IsNbdUri(device)) return device;
  // A line end cannot be written, but it can be matched.
  return absl::StrReplaceAll(device, {{"\\", "\\\\"},
                                      {"*", "\\*"},
                                      {"?", "\\?"},
                                      {"[", "\\["},
                                      {"\n", "?"},
                                      {"\r", "?"}});
}

std::string AnchorPattern(const std::string& pattern,
                          const std::string& folder) {
  if (pattern.starts_with('/') || pattern == kPartitions ||
      io::IsNbdUri(pattern)) {
    return pattern;
  }
  return absl::StrCat(LiteralPattern(folder), "/", pattern);
}

std::vector<std::string> SplitPatterns(absl::string_view list) {
  std::vector<std::string> patterns(1);
  for (size_t i = 0; i < list.size(); ++i) {
    if (list[i] == ',') {
      patterns.emplace_back();
      continue;
    }
    if (list[i] == '\\' && i + 1 < list.size()) {
      // Any other escape is for glob.
      if (list[++i] != ',') patterns.back() += '\\';
    }
    patterns.back() += list[i];
  }
  std::erase(patterns, "");
  return patterns;
}

std::string JoinPatterns(const std::vector<std::string>& patterns) {
  return absl::StrJoin(patterns, ",",
                       [](std::string* out, const std::string& pattern) {
                         *out += absl::StrReplaceAll(pattern, {{",", "\\,"}});
                       });
}

std::vector<std::string> ExpandPatterns(
    const std::vector<std::string>& patterns) {
  std::vector<std::string> devices;
  std::set<std::string> seen;
  for (const std::string& pattern : patterns) {
    for (const std::string& device : Expand(pattern)) {
      const absl::StatusOr<std::string> identity = io::DeviceIdentity(device);
      if (identity.ok() && seen.insert(*identity).second)
        devices.push_back(device);
    }
  }
  return devices;
}

}  // namespace nbdraid::tools
