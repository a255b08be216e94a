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
          "CREATE", "ENCRYPTION_NO_VERIFY", "HOMECLUSTER", "MAILADDR",
          "MAILFROM", "MONITORDELAY", "PART-POLICY", "POLICY"},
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
    for (const std::string& file : MatchingFiles(path)) {
      if (const absl::Status status = Read(file); !status.ok())
        notices_.Add({.origin = path},
                     absl::StrCat("passing over ", status.message()));
    }
    return absl::OkStatus();
  }

  Config Finish(std::string path) && {
    NameTheNameless();
    for (const Statement& statement : sysfs_) ApplySysfs(statement);
    config_.notices = notices_.lines();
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
                     SplitStatements(content, file, notices_));
    std::error_code error;
    folder_ = fs::absolute(file, error).parent_path();
    for (const Statement& statement : statements) Add(statement);
    return absl::OkStatus();
  }

  void Add(const Statement& statement) {
    for (const Word& word : statement) {
      if (Printable(word.text) != word.text) {
        notices_.Add(
            word,
            absl::StrCat(Printable(word.text),
                         " is not UTF-8 text, and is taken byte for byte"));
      }
    }
    const Word& keyword = statement.front();
    const std::span<const Word> words = std::span(statement).subspan(1);
    if (IsKeyword(keyword, "ARRAY")) {
      AddArray(statement);
    } else if (IsKeyword(keyword, "DEVICES")) {
      for (const Word& word : words) AddDevice(word.text);
    } else if (IsKeyword(keyword, "SYSFS")) {
      sysfs_.push_back(statement);
    } else if (IsKeyword(keyword, "PROGRAM")) {
      if (words.size() != 1)
        notices_.Add(keyword, "PROGRAM takes one path and no arguments");
      if (config_.program.empty() && !words.empty())
        config_.program = words.front().text;
    } else if (IsKeyword(keyword, "HOMEHOST")) {
      for (const Word& word : words) AddHomehost(word.text);
    } else if (IsKeyword(keyword, "AUTO")) {
      if (std::exchange(auto_seen_, true)) return;
      for (const Word& word : words)
        config_.auto_policy.rules.push_back(word.text);
    } else if (!IsOnlyForMdadm(keyword)) {
      PassOver(statement);
    }
  }

  void PassOver(const Statement& statement) {
    const Word& keyword = statement.front();
    const std::string why =
        absl::StrCat("\"", keyword.text.substr(0, 80),
                     "\" is not a keyword such as ARRAY or DEVICE; indent a "
                     "line to continue the one above");
    notices_.Add(keyword, why);
    // It may be the tls-psk= of the line above.
    if (absl::StrContains(keyword.text, '=') && !config_.arrays.empty())
      config_.arrays.back().NoteUnknownWord(keyword.Error(why));
  }

  void AddHomehost(const std::string& host) {
    AutoPolicy& policy = config_.auto_policy;
    if (absl::EqualsIgnoreCase(host, "<ignore>")) {
      policy.any_host = true;
    } else if (!policy.homehost) {
      policy.homehost = host;
    }
  }

  void AddDevice(const std::string& pattern) {
    if (absl::EqualsIgnoreCase(pattern, kPartitions)) {
      config_.devices.emplace_back(kPartitions);
    } else if (!absl::EqualsIgnoreCase(pattern, "containers")) {
      config_.devices.push_back(AnchorPattern(pattern, folder_));
    }
  }

  void AddArray(const Statement& statement) {
    std::optional<ArrayConfig> array = ParseArray(statement, folder_, notices_);
    if (!array) return;
    if (array->foreign.empty()) {
      if (!array->name.empty())
        Claim("the name " + array->name, statement.front());
      if (array->uuid)
        Claim("the UUID " + raid::FormatUuid(*array->uuid), statement.front());
    }
    config_.arrays.push_back(*std::move(array));
  }

  void Claim(const std::string& what, const Word& where) {
    const auto [first, is_new] = claims_.emplace(what, where.origin);
    if (is_new) return;
    notices_.Add(where,
                 absl::StrCat(what, " is at ", first->second,
                              " too; the first line that works is used"));
  }

  // mdadm also counts down from md127.
  void NameTheNameless() {
    int number = 127;
    for (ArrayConfig& array : config_.arrays) {
      while (array.name.empty()) {
        const std::string name = absl::StrCat("md", number--);
        if (!claims_.contains("the name " + name)) array.name = name;
      }
    }
  }

  void ApplySysfs(const Statement& statement) {
    std::optional<raid::Uuid> uuid;
    std::string name;
    std::vector<std::string> settings;
    const auto read = [&](const Word& word) -> absl::Status {
      ASSIGN_OR_RETURN(const Tag tag, ParseTag(word));
      if (tag.name == "uuid") {
        ASSIGN_OR_RETURN(uuid, ParseUuid(tag.value));
      } else if (tag.name == "name") {
        name = ArrayName(tag.value).value_or(tag.value);
      } else {
        ASSIGN_OR_RETURN(const std::string setting, ParseSetting(tag));
        settings.push_back(setting);
      }
      return absl::OkStatus();
    };
    for (const Word& word : std::span(statement).subspan(1)) {
      const absl::Status status = read(word);
      if (status.ok()) continue;
      // The kernel has attributes that we have no use for.
      notices_.Add(word, absl::StrCat("passing over ", word.text, ": ",
                                      absl::IsNotFound(status)
                                          ? "there is no such attribute"
                                          : status.message()));
    }
    if (!uuid && name.empty())
      return notices_.Add(
          statement.front(),
          "passing over SYSFS: it needs the uuid= or name= of an array");
    bool used = false;
    for (ArrayConfig& array : config_.arrays) {
      if (uuid ? array.uuid != uuid : array.name != name) continue;
      array.settings.insert(array.settings.end(), settings.begin(),
                            settings.end());
      used = true;
    }
    if (!used)
      notices_.Add(statement.front(),
                   "passing over SYSFS: no ARRAY line goes with it");
  }

  Notices notices_;
  bool auto_seen_ = false;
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
