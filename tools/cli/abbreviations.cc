#include "tools/cli/abbreviations.h"

#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"

namespace nbdraid::tools {
namespace {

// The long options that each version added. A release adds its own.
constexpr absl::string_view kAdded[] = {
    "action add add-cache add-journal alert assemble assume-clean auto bitmap "
    "bitmap-chunk brief bucket buffered build chunk config consistency-policy "
    "create daemonise daemonize data-offset delay detail examine "
    "examine-badblocks examine-journal export fail force foreground get grow "
    "help homehost increment json layout level listen mail manage metadata "
    "metrics misc monitor name no-degraded oneshot parity pid-file program "
    "quiet raid-devices raid-disks re-add readonly readwrite remove replace "
    "run scan set set-faulty size spare-devices spare-disks status stop syslog "
    "test timeout tls-certificates tls-psk trust-cache uuid verbose version "
    "volume-id wait watch with write-journal zero-superblock",
};

}  // namespace

std::optional<std::string> EarlierMeaning(absl::string_view prefix) {
  std::vector<absl::string_view> matches;
  for (const absl::string_view names : kAdded) {
    for (const absl::string_view name : absl::StrSplit(names, ' ')) {
      if (absl::StartsWith(name, prefix)) matches.push_back(name);
    }
    if (matches.size() == 1) return std::string(matches.front());
  }
  return std::nullopt;
}

}  // namespace nbdraid::tools
