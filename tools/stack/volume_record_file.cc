#include "tools/stack/volume_record_file.h"

#include <fcntl.h>
#include <isa-l/crc64.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/system/unique_fd.h"
#include "tools/stack/volume_identity.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

// For a root file system that is read-only.
constexpr const char* kLastResort = "/run/nbdraid-state";
constexpr absl::string_view kFirstLine = "nbdraid volume record 1";
constexpr absl::string_view kLastLine = "end";

// Empty unless it is an absolute path.
fs::path PathFromEnvironment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return value != nullptr && value[0] == '/' ? value : "";
}

// The best is first. All but kLastResort outlast a reboot.
std::vector<fs::path> StateDirectories() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe)
  const char* chosen = std::getenv("NBDRAID_STATE_DIR");
  if (chosen != nullptr && chosen[0] != '\0') {
    std::error_code ignored;
    return {fs::absolute(chosen, ignored)};
  }
  if (geteuid() == 0) return {"/var/lib/nbdraid", kLastResort};
  const fs::path homeless = absl::StrCat("/var/tmp/nbdraid-", geteuid());
  if (const fs::path state = PathFromEnvironment("XDG_STATE_HOME");
      !state.empty()) {
    return {state / "nbdraid", homeless};
  }
  if (const fs::path home = PathFromEnvironment("HOME"); !home.empty()) {
    return {home / ".local/state/nbdraid", homeless};
  }
  return {homeless};
}

bool Exists(const fs::path& path) { return access(path.c_str(), F_OK) == 0; }

bool CanMake(fs::path path) {
  while (!Exists(path) && path.has_relative_path()) path = path.parent_path();
  return access(path.c_str(), W_OK) == 0;
}

// Where a volume's file is, or else where it can be put.
fs::path StatePath(const std::string& identity, absl::string_view suffix = "") {
  const uint64_t hash = crc64_ecma_refl(
      0, reinterpret_cast<const unsigned char*>(identity.data()),
      identity.size());
  std::vector<fs::path> paths = StateDirectories();
  for (fs::path& path : paths)
    path /= absl::StrCat("volume-", absl::Hex(hash, absl::kZeroPad16), suffix);
  auto found = std::ranges::find_if(paths, Exists);
  if (found == paths.end()) found = std::ranges::find_if(paths, CanMake);
  return found == paths.end() ? paths.front() : *found;
}

std::string Encode(const std::string& identity, const VolumeRecord& record) {
  std::string text =
      absl::StrCat(kFirstLine, "\nvolume ", absl::CHexEscape(identity), "\n");
  if (record.journals) {
    text += "journals";
    for (const raid::Uuid& uuid : *record.journals) {
      absl::StrAppend(
          &text, " ",
          absl::BytesToHexString(std::string(uuid.begin(), uuid.end())));
    }
    text += "\n";
  }
  if (record.events != 0)
    absl::StrAppend(&text, "events ", record.events, "\n");
  if (record.dirty) text += "dirty\n";
  if (record.run_id != 0) absl::StrAppend(&text, "run ", record.run_id, "\n");
  if (!record.stamp.empty())
    absl::StrAppend(&text, "stamp ", record.stamp, "\n");
  return absl::StrCat(text, kLastLine, "\n");
}

// Takes what it understands. The caller checks that nothing else was there.
void DecodeLine(absl::string_view line, VolumeRecord& record) {
  const std::pair<absl::string_view, absl::string_view> parts =
      absl::StrSplit(line, absl::MaxSplits(' ', 1));
  const auto& [key, value] = parts;
  if (key == "journals") {
    record.journals.emplace();
    for (const absl::string_view hex : absl::StrSplit(value, ' ')) {
      raid::Uuid uuid;
      if (hex.size() != 2 * uuid.size()) continue;
      std::ranges::copy(absl::HexStringToBytes(hex), uuid.begin());
      record.journals->push_back(uuid);
    }
  } else if (key == "events") {
    if (!absl::SimpleAtoi(value, &record.events)) record.events = 0;
  } else if (key == "dirty") {
    record.dirty = true;
  } else if (key == "run") {
    if (!absl::SimpleAtoi(value, &record.run_id)) record.run_id = 0;
  } else if (key == "stamp") {
    record.stamp = std::string(value);
  }
}

absl::Status Errno(const fs::path& path) {
  return absl::ErrnoToStatus(errno, path.string());
}

absl::Status Sync(const fs::path& path) {
  const io::UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  return file.valid() && fsync(file.get()) == 0 ? absl::OkStatus()
                                                : Errno(path);
}

absl::Status MakeDirectory(const fs::path& path) {
  if (Exists(path)) return absl::OkStatus();
  RETURN_IF_ERROR(MakeDirectory(path.parent_path()));
  if (mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) return Errno(path);
  return Sync(path.parent_path());
}

// Whoever owns the directory could make us replay a stale journal.
absl::Status CheckOwner(const fs::path& directory) {
  struct stat found{};
  if (stat(directory.c_str(), &found) != 0 || geteuid() == 0 ||
      found.st_uid == geteuid() || found.st_uid == 0) {
    return absl::OkStatus();
  }
  return absl::PermissionDeniedError(absl::StrCat(
      directory.string(), " belongs to another user; set NBDRAID_STATE_DIR"));
}

// Atomic, and durable on return. No text is no file.
absl::Status Replace(const fs::path& path, const std::string& text) {
  const fs::path directory = path.parent_path();
  RETURN_IF_ERROR(MakeDirectory(directory));
  RETURN_IF_ERROR(CheckOwner(directory));
  if (text.empty()) {
    if (unlink(path.c_str()) != 0 && errno != ENOENT) return Errno(path);
    return Sync(directory);
  }
  const fs::path fresh = path.string() + ".new";
  if (!(std::ofstream(fresh) << text << std::flush)) return Errno(fresh);
  RETURN_IF_ERROR(Sync(fresh));
  if (rename(fresh.c_str(), path.c_str()) != 0) return Errno(path);
  return Sync(directory);
}

absl::StatusOr<VolumeRecord> LoadRecord(const fs::path& path,
                                        const std::string& identity) {
  RETURN_IF_ERROR(CheckOwner(path.parent_path()));
  VolumeRecord record;
  std::ifstream file(path);
  if (!file) {
    if (errno == ENOENT || errno == ENOTDIR) return record;
    return Errno(path);
  }
  std::string text;
  for (std::string line; std::getline(file, line);) {
    DecodeLine(line, record);
    absl::StrAppend(&text, line, "\n");
  }
  if (text == Encode(identity, record)) return record;
  return absl::DataLossError(absl::StrCat(path.string(), " is damaged"));
}

VolumeRecord RecordOf(const std::string& identity) {
  return LoadRecord(StatePath(identity), identity).value_or(VolumeRecord());
}

// The identity under which a volume was last dirty, for a start that forgets or
// mistypes its --volume-id. It is the one that we find, unless a file named
// after that holds another.
class Alias {
 public:
  explicit Alias(std::string found)
      : found_(std::move(found)), path_(StatePath(found_, ".id")) {}

  const std::string& found() const { return found_; }

  std::string Get() const {
    std::ifstream file(path_);
    const std::string id(std::istreambuf_iterator<char>(file), {});
    return id.empty() ? found_ : id;
  }

  absl::Status Set(const std::string& identity) const {
    if (identity == Get()) return absl::OkStatus();
    return Replace(path_, identity == found_ ? "" : identity);
  }

  // The file stays while it hides the record of another volume that was here.
  absl::Status Release(const std::string& identity) const {
    if (identity != Get() || RecordOf(found_).dirty) return absl::OkStatus();
    return Set(found_);
  }

 private:
  std::string found_;
  fs::path path_;
};

class RecordFile final : public VolumeRecordStore {
 public:
  RecordFile(std::string volume, std::string identity,
             std::optional<Alias> alias)
      : volume_(std::move(volume)),
        identity_(std::move(identity)),
        path_(StatePath(identity_)),
        alias_(std::move(alias)) {}

  const std::string& identity() const override { return identity_; }
  std::string Stamp() override { return ChangeStamp(volume_); }

  absl::StatusOr<VolumeRecord> Load() override {
    return LoadRecord(path_, identity_);
  }

  absl::Status Save(const VolumeRecord& record) override {
    LOG_IF(WARNING, record.dirty && path_.parent_path() == kLastResort)
        << "/var/lib cannot be written, so after a reboot nothing will know "
           "that the volume needs its journal; set NBDRAID_STATE_DIR";
    const absl::Status status = Store(record);
    if (status.ok()) return absl::OkStatus();
    return absl::InternalError(
        absl::StrCat("cannot keep the volume's record: ", status.message(),
                     "; NBDRAID_STATE_DIR chooses another place"));
  }

 private:
  absl::Status Store(const VolumeRecord& record) {
    if (alias_ && record.dirty) RETURN_IF_ERROR(alias_->Set(identity_));
    RETURN_IF_ERROR(Replace(
        path_, record == VolumeRecord() ? "" : Encode(identity_, record)));
    return alias_ && !record.dirty ? alias_->Release(identity_)
                                   : absl::OkStatus();
  }

  std::string volume_;
  std::string identity_;
  fs::path path_;
  std::optional<Alias> alias_;
};

// Fails if starting `volume` as `identity` could hide its dirty journal.
absl::Status CheckAlias(const std::string& volume, const std::string& identity,
                        const Alias& alias) {
  const std::string last = alias.Get();
  if (last == identity || !RecordOf(last).dirty) return absl::OkStatus();
  const bool had_id = last != alias.found();
  if (identity != alias.found()) {
    // A volume that we know by its id may have taken another's place.
    const VolumeRecord known = RecordOf(identity);
    if (known.dirty || (had_id && known != VolumeRecord()))
      return absl::OkStatus();
  }
  return absl::FailedPreconditionError(absl::StrCat(
      volume, ": it was last started with ",
      had_id ? absl::StrCat("--volume-id=", last) : "no --volume-id",
      ", and its journal may hold data that it lacks; start it that way once "
      "more, or use --force if it is another volume"));
}

}  // namespace

absl::StatusOr<std::unique_ptr<VolumeRecordStore>> OpenVolumeRecordFile(
    const std::string& volume, const std::optional<std::string>& volume_id,
    const raid::StartOptions& start) {
  if (volume_id && volume_id->empty()) {
    return absl::InvalidArgumentError("--volume-id needs a value");
  }
  const absl::StatusOr<std::string> found = VolumeIdentity(volume);
  if (!found.ok()) {
    if (!volume_id) return found.status();
    return std::make_unique<RecordFile>(volume, *volume_id, std::nullopt);
  }
  const std::string identity = volume_id.value_or(*found);
  const Alias alias(*found);
  if (absl::Status checked = CheckAlias(volume, identity, alias);
      !checked.ok()) {
    if (!start.force) return checked;
    if (!start.read_only) RETURN_IF_ERROR(alias.Set(identity));
  }
  return std::make_unique<RecordFile>(volume, identity, alias);
}

}  // namespace nbdraid::tools
