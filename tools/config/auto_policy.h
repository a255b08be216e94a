#ifndef NBDRAID_TOOLS_CONFIG_AUTO_POLICY_H_
#define NBDRAID_TOOLS_CONFIG_AUTO_POLICY_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace nbdraid::tools {

// The name of this machine.
std::string ThisHost();

// The AUTO and HOMEHOST lines: which of the arrays that no line lists are
// started, and what they are called.
struct AutoPolicy {
  // For an array of metadata 1.x, by the name in its superblocks.
  bool Allows(absl::string_view superblock_name) const;
  // As mdadm names it: "data" if it is this host's, and else "host:data" or
  // "data_0". It may be no valid name, or be taken.
  std::string NameFor(absl::string_view superblock_name) const;

  // This machine's name, unless one was given. Empty for <none>.
  std::string Host() const;

  std::vector<std::string> rules;  // The words of the AUTO line.
  std::optional<std::string> homehost;
  bool any_host = false;  // HOMEHOST <ignore>: no array is named as foreign.
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_AUTO_POLICY_H_
