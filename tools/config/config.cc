#include "tools/config/config.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <span>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/config/array_line.h"
#include "tools/config/devices.h"
#include "tools/config/syntax.h"
#include "tools/launch/run_directory.h"
#include "tools/launch/server_options.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

// Room for thousands of arrays, and a quick refusal of a disk named by mistake.
constexpr size_t kMaxFileBytes = 4 * io::kMiB;

absl::StatusOr<std::string> ReadFile(const std::string& path) {
  std::string content(kMaxFileBytes + 1, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(content.data(), std::ssize(content));
  if (file.fail() && !file.eof()) return absl::ErrnoToStatus(errno, path);
  content.resize(file.gcount());
  if (content.size() > kMaxFileBytes) {
    return absl::InvalidArgumentError(
        path + ": a configuration file holds at most 4 MiB");
  }
  return content;
}

// As in mdadm, three letters of a keyword are enough.
bool IsKeyword(const Word& word, absl::string_view keyword) {
  return word.text.size() >= 3 &&
         absl::StartsWithIgnoreCase(keyword, word.text);
}

bool IsOnlyForMdadm(const Word& word) {
  return std::ranges::any_of(
      std::initializer_list<absl::string_view>{
          "AUTO", "CREATE", "ENCRYPTION_NO_VERIFY", "HOMECLUSTER", "HOMEHOST",
          "MAILADDR", "MAILFROM", "MONITORDELAY", "PART-POLICY", "POLICY"},
      [&](absl::string_view keyword) { return IsKeyword(word, keyword); });
}

// Gathers the statements of one or more files.
class Reader {
 public:
  absl::Status ReadFileOrFolder(const fs::path& path) {
    std::error_code error;
    if (!fs::is_directory(path, error)) return Read(path);
    if (access(path.c_str(), R_OK) != 0)
      return absl::ErrnoToStatus(errno, path.string());
    for (const std::string& file : MatchingFiles(path))
      RETURN_IF_ERROR(Read(file));
    return absl::OkStatus();
  }

  absl::StatusOr<Config> Finish(std::string path) && {
    for (const Statement& statement : sysfs_)
      RETURN_IF_ERROR(ApplySysfs(statement));
    config_.path = std::move(path);
    return std::move(config_);
  }

 private:
  static std::vector<std::string> MatchingFiles(const fs::path& folder) {
    std::vector<std::string> files;
    std::error_code error;
    for (const fs::path& file : fs::directory_iterator(folder, error)) {
      if (file.extension() == ".conf" &&
          !file.filename().string().starts_with('.')) {
        files.push_back(file);
      }
    }
    std::ranges::sort(files);
    return files;
  }

  absl::Status Read(const std::string& file) {
    ASSIGN_OR_RETURN(const std::string content, ReadFile(file));
    ASSIGN_OR_RETURN(const std::vector<Statement> statements,
                     SplitStatements(content, file));
    std::error_code error;
    folder_ = fs::absolute(file, error).parent_path();
    for (const Statement& statement : statements)
      RETURN_IF_ERROR(Add(statement));
    return absl::OkStatus();
  }

  absl::Status Add(const Statement& statement) {
    for (const Word& word : statement) {
      if (Printable(word.text) != word.text) {
        Notice(word,
               absl::StrCat(Printable(word.text),
                            " is not UTF-8 text, and is taken byte for byte"));
      }
    }
    const Word& keyword = statement.front();
    if (IsKeyword(keyword, "ARRAY")) return AddArray(statement);
    if (IsKeyword(keyword, "DEVICES")) {
      for (const Word& word : std::span(statement).subspan(1))
        AddDevice(word.text);
    } else if (IsKeyword(keyword, "SYSFS")) {
      sysfs_.push_back(statement);
    } else if (IsKeyword(keyword, "PROGRAM")) {
      if (statement.size() != 2)
        return keyword.Error("PROGRAM takes one path and no arguments");
      if (config_.program.empty()) config_.program = statement[1].text;
    } else if (!IsOnlyForMdadm(keyword)) {
      return keyword.Error(
          absl::StrCat("\"", keyword.text.substr(0, 80),
                       "\" is not a keyword such as ARRAY or DEVICE; indent a "
                       "line to continue the one above"));
    }
    return absl::OkStatus();
  }

  void AddDevice(const std::string& pattern) {
    if (absl::EqualsIgnoreCase(pattern, kPartitions)) {
      config_.devices.emplace_back(kPartitions);
    } else if (!absl::EqualsIgnoreCase(pattern, "containers")) {
      config_.devices.push_back(AnchorPattern(pattern, folder_));
    }
  }

  absl::Status AddArray(const Statement& statement) {
    ASSIGN_OR_RETURN(ArrayConfig array, ParseArray(statement, folder_));
    if (array.foreign.empty()) {
      RETURN_IF_ERROR(Claim("the name " + array.name, statement.front()));
      if (array.uuid) {
        RETURN_IF_ERROR(Claim("the UUID " + raid::FormatUuid(*array.uuid),
                              statement.front()));
      }
    }
    config_.arrays.push_back(std::move(array));
    return absl::OkStatus();
  }

  absl::Status Claim(const std::string& what, const Word& where) {
    const auto [first, is_new] = claims_.emplace(what, where.origin);
    if (is_new) return absl::OkStatus();
    return where.Error(absl::StrCat(what, " is at ", first->second,
                                    " too; keep one of the two lines"));
  }

  absl::Status ApplySysfs(const Statement& statement) {
    std::optional<raid::Uuid> uuid;
    std::string name;
    std::vector<std::string> settings;
    for (const Word& word : std::span(statement).subspan(1)) {
      ASSIGN_OR_RETURN(const Tag tag, ParseTag(word));
      if (tag.name == "uuid") {
        const absl::StatusOr<raid::Uuid> parsed = ParseUuid(tag.value);
        if (!parsed.ok()) return word.Error(parsed.status().message());
        uuid = *parsed;
      } else if (tag.name == "name") {
        name = ArrayName(tag.value).value_or(tag.value);
      } else if (const absl::StatusOr<std::string> setting = ParseSetting(tag);
                 setting.ok()) {
        settings.push_back(*setting);
      } else if (absl::IsNotFound(setting.status())) {
        // The kernel has attributes that we have no use for.
        Notice(word, absl::StrCat("passing over ", tag.name,
                                  ": there is no such attribute"));
      } else {
        return word.Error(
            absl::StrCat(word.text, ": ", setting.status().message()));
      }
    }
    if (!uuid && name.empty()) {
      return statement.front().Error(
          "SYSFS needs the uuid= or name= of an array");
    }
    const auto array =
        std::ranges::find_if(config_.arrays, [&](const ArrayConfig& listed) {
          return uuid ? listed.uuid == uuid : listed.name == name;
        });
    if (array == config_.arrays.end()) {
      Notice(statement.front(),
             "passing over SYSFS: no ARRAY line goes with it");
    } else {
      array->settings.insert(array->settings.end(), settings.begin(),
                             settings.end());
    }
    return absl::OkStatus();
  }

  void Notice(const Word& where, absl::string_view what) {
    config_.notices.push_back(absl::StrCat(where.origin, ": ", what));
  }

  Config config_;
  std::string folder_;            // Of the file being read.
  std::vector<Statement> sysfs_;  // They may come before their arrays.
  std::map<std::string, std::string> claims_;  // Names and UUIDs, and where.
};

std::string DefaultPath(bool of_root) {
  fs::path base = ChosenRoot() + "/etc";
  if (!of_root) {
    const char* const config_home = std::getenv("XDG_CONFIG_HOME");
    const char* const home = std::getenv("HOME");
    if (config_home != nullptr && *config_home == '/') {
      base = config_home;
    } else if (home != nullptr) {
      base = fs::path(home) / ".config";
    }
  }
  return base / "nbdraid/nbdraid.conf";
}

absl::StatusOr<Config> ReadWithFolder(const std::string& usual) {
  Reader reader;
  for (const std::string& place : {usual, usual + ".d"}) {
    absl::Status status = reader.ReadFileOrFolder(place);
    if (!status.ok() && !absl::IsNotFound(status)) return status;
  }
  return std::move(reader).Finish(usual);
}

}  // namespace

std::vector<std::string> Config::Candidates(const ArrayConfig& array) const {
  // A volume has no UUID by which to pick its journal from a crowd.
  if (!array.devices.empty() || !array.volume.empty())
    return ExpandPatterns(array.devices);
  if (!devices.empty()) return ExpandPatterns(devices);
  return ExpandPatterns({std::string(kPartitions)});
}

absl::StatusOr<Config> ReadConfig(const std::optional<std::string>& path) {
  if (path == "none" || path == std::string(kPartitions))
    return Config{.path = *path};
  if (!path) return ReadWithFolder(DefaultPath(geteuid() == 0));
  Reader reader;
  RETURN_IF_ERROR(reader.ReadFileOrFolder(*path));
  return std::move(reader).Finish(*path);
}

absl::StatusOr<Config> ReadSystemConfig() {
  return ReadWithFolder(DefaultPath(/*of_root=*/true));
}

std::string ChosenRoot() {
  const char* const root = std::getenv("NBDRAID_ROOT_DIR");
  std::error_code error;
  return root == nullptr ? "" : fs::absolute(root, error).string();
}

}  // namespace nbdraid::tools
