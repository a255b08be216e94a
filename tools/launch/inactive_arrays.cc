#include "tools/launch/inactive_arrays.h"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "tools/launch/run_directory.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

// No array's name starts with a dot.
constexpr absl::string_view kPrefix = ".inactive-";

// Empty if there is no run directory.
fs::path PathOf(const std::string& name) {
  const absl::StatusOr<std::string> directory = RunDirectory();
  return directory.ok() ? absl::StrCat(*directory, "/", kPrefix, name) : "";
}

}  // namespace

void RememberInactive(const std::string& name, const InactiveArray& array) {
  // The last line shows that the file is whole.
  std::ofstream(PathOf(name)) << JoinList({array.directory}) << "\n"
                              << JoinList(array.arguments) << "\nend\n";
}

void ForgetInactive(const std::string& name) {
  std::error_code ignored;
  fs::remove(PathOf(name), ignored);
}

std::optional<InactiveArray> FindInactive(const std::string& name) {
  std::ifstream file(PathOf(name));
  std::vector<std::vector<std::string>> lines;
  for (std::string line; std::getline(file, line);)
    lines.push_back(SplitList(line).value_or(std::vector<std::string>()));
  if (lines.size() != 3 || lines[0].empty()) return std::nullopt;
  return InactiveArray{.directory = lines[0].front(), .arguments = lines[1]};
}

std::vector<std::string> ListInactive() {
  std::vector<std::string> names;
  std::error_code error;
  for (const fs::path& path :
       fs::directory_iterator(RunDirectory().value_or(""), error)) {
    const std::string file = path.filename();
    if (absl::string_view name = file; absl::ConsumePrefix(&name, kPrefix))
      names.emplace_back(name);
  }
  std::ranges::sort(names);
  return names;
}

}  // namespace nbdraid::tools
