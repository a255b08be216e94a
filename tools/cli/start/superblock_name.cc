#include "tools/cli/start/superblock_name.h"

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "tools/config/array_line.h"
#include "tools/config/auto_policy.h"
#include "tools/launch/run_directory.h"

namespace nbdraid::tools {

absl::StatusOr<std::string> SuperblockName(const Command& command,
                                           std::string name,
                                           const std::string& array) {
  if (name.size() > kMaxSuperblockName) {
    return absl::InvalidArgumentError(
        absl::StrCat("invalid --name '", name, "': expected at most 32 bytes"));
  }
  if (name.empty())
    name = DefaultSuperblockName(array).substr(0, kMaxSuperblockName);
  const std::string host = AutoPolicy{.homehost = command.homehost}.Host();
  const std::string full = absl::StrCat(host, ":", name);
  const bool bare = host.empty() || absl::StrContains(name, ':') ||
                    full.size() > kMaxSuperblockName;
  return bare ? name : full;
}

}  // namespace nbdraid::tools
