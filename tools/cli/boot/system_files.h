#ifndef NBDRAID_TOOLS_CLI_BOOT_SYSTEM_FILES_H_
#define NBDRAID_TOOLS_CLI_BOOT_SYSTEM_FILES_H_

// Edits of the files under /etc, and the programs that take them up.

#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace nbdraid::tools {

// `path`, which is absolute, under ChosenRoot() if there is one.
std::filesystem::path SystemPath(const std::string& path);

// Whether systemd is running, and reads the files that SystemPath names.
bool SystemdIsInCharge();

// Empty if there is no such file.
absl::StatusOr<std::string> ReadSystemFile(const std::filesystem::path& path);

// Runs a program from the PATH, with its output on standard error. NotFound if
// there is none.
absl::Status RunProgram(std::vector<std::string> words);

// Changes to several files. Each is atomic and durable, and if one cannot be
// made then those before it are undone.
class FileChanges {
 public:
  // An existing file keeps its mode and owner, and a link to it stays.
  void Write(std::filesystem::path path, std::string text);
  void Link(std::filesystem::path path, std::string target);
  // Also removes a folder of drop-ins that is left empty.
  void Remove(std::filesystem::path path);

  // Gives a sentence for each file that was not yet as wanted.
  absl::StatusOr<std::vector<std::string>> Apply() const;

  struct State {
    enum class Kind : uint8_t { kAbsent, kFile, kLink };
    bool operator==(const State&) const = default;

    std::filesystem::path path;
    Kind kind = Kind::kAbsent;
    std::string content;  // The text, or the link's target.
  };

 private:
  std::vector<State> wanted_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_BOOT_SYSTEM_FILES_H_
