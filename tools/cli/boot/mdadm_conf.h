#ifndef NBDRAID_TOOLS_CLI_BOOT_MDADM_CONF_H_
#define NBDRAID_TOOLS_CLI_BOOT_MDADM_CONF_H_

// The edit of mdadm.conf that keeps Linux's md off an array's disks.

#include <functional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "raid/format/superblock.h"

namespace nbdraid::tools {

// An array as mdadm knows it, and `name`, under which we mark our edits.
struct HiddenArray {
  std::string name;
  raid::Uuid uuid{};
  std::string superblock_name;
  // Whether any of its devices matches one of these patterns.
  std::function<bool(const std::vector<std::string>&)> is_among;
};

// Turns the ARRAY statements that match into comments. mdadm heeds no line if
// two match, so <ignore> alone is not enough.
std::string WithoutArrayLines(absl::string_view text, const HiddenArray& array);

// Adds the statement that has mdadm pass the array by.
std::string WithIgnoreLine(absl::string_view text, const HiddenArray& array);

// Undoes both, and keeps what else has been changed since.
std::string WithoutOurEdits(absl::string_view text, const std::string& name);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_BOOT_MDADM_CONF_H_
