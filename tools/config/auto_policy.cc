#include "tools/config/auto_policy.h"

#include <unistd.h>

#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "tools/config/array_line.h"

namespace nbdraid::tools {
namespace {

bool IsLocal(absl::string_view superblock_name, const std::string& host) {
  return absl::StartsWith(superblock_name, "any:") ||
         (!host.empty() && absl::StartsWith(superblock_name, host + ":"));
}

}  // namespace

std::string ThisHost() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

std::string AutoPolicy::Host() const {
  if (!homehost || absl::EqualsIgnoreCase(*homehost, "<system>"))
    return ThisHost();
  return absl::EqualsIgnoreCase(*homehost, "<none>") ? "" : *homehost;
}

// The first word that applies decides.
bool AutoPolicy::Allows(absl::string_view superblock_name) const {
  for (const std::string& word : rules) {
    const std::string rule = absl::AsciiStrToLower(word);
    if (rule == "yes" || rule == "no") return rule == "yes";
    if (rule == "homehost" && IsLocal(superblock_name, Host())) return true;
    if (!rule.starts_with('+') && !rule.starts_with('-')) continue;
    const std::string format = rule.substr(1);
    if (format == "all" || format == "1" || format.starts_with("1."))
      return rule.starts_with('+');
  }
  return true;
}

std::string AutoPolicy::NameFor(absl::string_view superblock_name) const {
  if (any_host || IsLocal(superblock_name, Host()))
    return std::string(WithoutHost(superblock_name));
  return absl::StrCat(superblock_name,
                      absl::StrContains(superblock_name, ':') ? "" : "_0");
}

}  // namespace nbdraid::tools
