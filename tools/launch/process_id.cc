#include "tools/launch/process_id.h"

#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace nbdraid::tools {

ProcessId ProcessId::Of(pid_t pid) {
  // Counted from the field after the name, which may hold anything.
  constexpr size_t kState = 0;
  constexpr size_t kStartTime = 19;
  std::ifstream file(absl::StrCat("/proc/", pid, "/stat"));
  std::string line;
  std::getline(file, line, '\0');
  const std::vector<std::string> fields =
      absl::StrSplit(line.substr(line.rfind(')') + 1), ' ', absl::SkipEmpty());
  ProcessId id = {.pid = pid};
  if (fields.size() <= kStartTime || fields[kState] == "Z" ||
      fields[kState] == "X" ||
      !absl::SimpleAtoi(fields[kStartTime], &id.started)) {
    return {};
  }
  return id;
}

}  // namespace nbdraid::tools
