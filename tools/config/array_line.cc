#include "tools/config/array_line.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>
#include <span>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "control/table.h"
#include "control/values.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "io/system/socket.h"
#include "tools/config/devices.h"
#include "tools/launch/run_directory.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

constexpr std::array<absl::string_view, 2> kNoYes = {"no", "yes"};

bool IsAmong(absl::string_view text,
             std::initializer_list<absl::string_view> choices) {
  return std::ranges::any_of(choices, [&](absl::string_view choice) {
    return absl::EqualsIgnoreCase(text, choice);
  });
}

// A real mdadm.conf also lists arrays that only the kernel can run.
absl::Status ReadLevel(const std::string& level, ArrayConfig& array) {
  array.level = absl::AsciiStrToLower(level);
  const absl::string_view number = absl::StripPrefix(array.level, "raid");
  if (IsAmong(number, {"4", "5", "6"})) return absl::OkStatus();
  if (!IsAmong(number, {"0", "1", "10", "linear", "stripe", "mirror",
                        "multipath", "mp", "faulty", "container"})) {
    return absl::InvalidArgumentError("expected raid4, raid5 or raid6");
  }
  array.foreign = "it is " + array.level;
  return absl::OkStatus();
}

absl::Status ReadMetadata(const std::string& metadata, ArrayConfig& array) {
  array.metadata = metadata;
  // Old versions of mdadm wrote 01.02 and 00.90.
  if (IsAmong(metadata, {"1", "1.x", "1.0", "1.1", "1.2", "1.00", "1.01",
                         "1.02", "01.00", "01.01", "01.02", "default"})) {
    return absl::OkStatus();
  }
  if (!IsAmong(metadata, {"0", "0.9", "0.90", "00.90", "imsm", "ddf"})) {
    return absl::InvalidArgumentError("expected 1.0, 1.1 or 1.2");
  }
  array.foreign = "its metadata is " + metadata;
  return absl::OkStatus();
}

// Reads the tags that mdadm has. NotFound means that this is none of them.
absl::Status ReadMdadmTag(const Tag& tag, const std::string& folder,
                          ArrayConfig& array) {
  if (tag.name == "uuid") {
    ASSIGN_OR_RETURN(array.uuid, ParseUuid(tag.value));
  } else if (tag.name == "name") {
    if (tag.value.size() > kMaxSuperblockName)
      return absl::InvalidArgumentError("a name has at most 32 bytes");
    array.superblock_name = tag.value;
  } else if (tag.name == "devices") {
    for (const std::string& pattern : SplitPatterns(tag.value)) {
      array.devices.push_back(AnchorPattern(pattern, folder));
    }
  } else if (tag.name == "level") {
    return ReadLevel(tag.value, array);
  } else if (tag.name == "metadata") {
    return ReadMetadata(tag.value, array);
  } else if (IsAmong(tag.name, {"num-devices", "disks"})) {
    ASSIGN_OR_RETURN(array.raid_devices,
                     control::ParseNumber(tag.value, 0, 65535));
  } else if (tag.name == "spares") {
    ASSIGN_OR_RETURN(array.spares, control::ParseNumber(tag.value, 0, 65535));
  } else if (IsAmong(tag.name, {"super-minor", "superminor"})) {
    RETURN_IF_ERROR(control::ParseNumber(tag.value).status());
    array.foreign = "its metadata is 0.90";
  } else if (IsAmong(tag.name, {"container", "member"})) {
    array.foreign = "it is in a container";
  } else if (!IsAmong(tag.name, {"spare-group", "auto", "bitmap"})) {
    return absl::NotFoundError("");
  }
  return absl::OkStatus();
}

absl::Status ReadAttach(const std::string& value, ArrayConfig& array) {
  constexpr std::array<absl::string_view, 4> kChoices = {"no", "yes", "nbd",
                                                         "ublk"};
  ASSIGN_OR_RETURN(array.attach, control::ParseChoice(value, kChoices));
  if (const auto driver = attach::ParseDriverName(value); driver.ok())
    array.driver = *driver;
  return absl::OkStatus();
}

absl::Status ReadOwnTag(const Tag& tag, const std::string& folder,
                        ArrayConfig& array) {
  const std::string path = std::filesystem::path(folder) / tag.value;
  if (tag.name == "listen") {
    array.listen.push_back(tag.value);
    return io::ParseTcpAddress(tag.value).status();
  }
  if (tag.name == "metrics") {
    array.metrics = tag.value;
    return io::ParseTcpAddress(tag.value).status();
  }
  if (tag.name == "attach") return ReadAttach(tag.value, array);
  if (tag.name == "tls-certificates") {
    array.tls_certificates = path;
  } else if (tag.name == "tls-psk") {
    array.tls_psk = path;
  } else if (tag.name == "volume") {
    array.volume = io::IsNbdUri(tag.value) ? tag.value : path;
  } else if (tag.name == "buffered") {
    ASSIGN_OR_RETURN(array.buffered, control::ParseChoice(tag.value, kNoYes));
  } else if (tag.name == "volume-id") {
    array.volume_id = tag.value;
  } else if (tag.name == "trust-cache") {
    ASSIGN_OR_RETURN(array.trust_cache,
                     control::ParseChoice(tag.value, kNoYes));
  } else if (tag.name == "timeout") {
    ASSIGN_OR_RETURN(array.timeout_seconds,
                     control::ParseNumber(tag.value, 0, 86400));
  } else {
    ASSIGN_OR_RETURN(const std::string setting, ParseSetting(tag));
    array.settings.push_back(setting);
  }
  return absl::OkStatus();
}

// Reads the words of an ARRAY line. As mdadm does, it passes over those that
// are wrong. Only a wrong value for a tag of our own is a mistake.
class LineReader {
 public:
  LineReader(ArrayConfig& array, const std::string& folder, Notices& notices)
      : array_(array), folder_(folder), notices_(notices) {}

  void Read(const Word& word) {
    if (word.text.starts_with('/') || !absl::StrContains(word.text, '='))
      return ReadName(word);
    const absl::StatusOr<Tag> tag = ParseTag(word);
    if (!tag.ok()) return PassOverUnknown(word, tag.status().message());
    if (seen_.contains(tag->name) && !IsAmong(tag->name, {"devices", "listen"}))
      return PassOver(word, "it is given twice for one array");
    absl::Status status = ReadMdadmTag(*tag, folder_, array_);
    if (absl::IsNotFound(status)) {
      status = ReadOwnTag(*tag, folder_, array_);
      if (absl::IsNotFound(status))
        return PassOverUnknown(
            word, "it is neither a tag nor an attribute; see nbdraid.conf(5)");
      has_own_tags_ = true;
      if (!status.ok()) array_.mistake.Update(Problem(word, status.message()));
    } else if (!status.ok()) {
      return PassOver(word, status.message());
    }
    seen_.insert(tag->name);
  }

  bool has_own_tags() const { return has_own_tags_; }

 private:
  static absl::Status Problem(const Word& word, absl::string_view why) {
    return word.Error(absl::StrCat(word.text, ": ", why));
  }

  void ReadName(const Word& word) {
    if (!array_.name.empty())
      return PassOverUnknown(word, "expected TAG=VALUE with no spaces");
    if (absl::EqualsIgnoreCase(word.text, "<ignore>")) {
      array_.name = word.text;
      array_.ignored = true;
    } else if (const auto name = ArrayName(word.text); name.ok()) {
      array_.name = *name;
    } else {
      PassOver(word, "expected a name such as /dev/md0");
    }
  }

  void PassOver(const Word& word, absl::string_view why) {
    notices_.Add(word, absl::StrCat("passing over ", word.text, ": ", why));
  }

  void PassOverUnknown(const Word& word, absl::string_view why) {
    array_.NoteUnknownWord(Problem(word, why));
    PassOver(word, why);
  }

  ArrayConfig& array_;
  const std::string& folder_;
  Notices& notices_;
  std::set<std::string> seen_;
  bool has_own_tags_ = false;
};

// For a line that does not say what to call its array.
std::string DerivedName(const ArrayConfig& array) {
  const absl::StatusOr<std::string> name =
      ArrayName(absl::StrCat("/dev/md/", WithoutHost(array.superblock_name)));
  if (name.ok()) return *name;
  return array.uuid ? NameFromUuid(*array.uuid) : "";
}

}  // namespace

absl::StatusOr<std::string> ParseSetting(const Tag& tag) {
  const absl::StatusOr<const control::Attribute*> attribute =
      control::FindAttribute(tag.name);
  if (!attribute.ok()) return absl::NotFoundError(attribute.status().message());
  control::Tunables scratch;
  RETURN_IF_ERROR(control::Tune(**attribute, tag.value, scratch));
  return absl::StrCat(tag.name, "=", tag.value);
}

absl::string_view WithoutHost(absl::string_view superblock_name) {
  const size_t colon = superblock_name.find(':');
  return colon == absl::string_view::npos ? superblock_name
                                          : superblock_name.substr(colon + 1);
}

std::string NameFromUuid(const raid::Uuid& uuid) {
  return "md_" + raid::FormatUuid(uuid).substr(0, 8);
}

std::optional<ArrayConfig> ParseArray(const Statement& statement,
                                      const std::string& folder,
                                      Notices& notices) {
  ArrayConfig array{.origin = statement.front().origin};
  LineReader reader(array, folder, notices);
  for (const Word& word : std::span(statement).subspan(1)) reader.Read(word);
  if (!array.listen.empty()) array.mistake.Update(array.unknown_word);
  if (array.ignored) array.foreign = "it is marked <ignore>";
  if (array.name.empty()) array.name = DerivedName(array);
  if (array.identified() || (!array.foreign.empty() && !array.ignored))
    return array;
  constexpr absl::string_view kWhy =
      "nothing identifies this array; add its UUID=, which --detail --scan "
      "prints";
  // Without the line, a scan might find the array and start it without those.
  if (reader.has_own_tags() && !array.ignored) {
    array.mistake.Update(statement.front().Error(kWhy));
    return array;
  }
  notices.Add(statement.front(), absl::StrCat("passing over ARRAY: ", kWhy));
  return std::nullopt;
}

void ArrayConfig::NoteUnknownWord(const absl::Status& problem) {
  unknown_word.Update(absl::InvalidArgumentError(absl::StrCat(
      problem.message(),
      "; the line of an array that listens must be understood in full")));
  if (!listen.empty()) mistake.Update(unknown_word);
}

bool ArrayConfig::Matches(const raid::Uuid& its_uuid,
                          absl::string_view its_name) const {
  if (uuid && *uuid != its_uuid) return false;
  return superblock_name.empty() || superblock_name == its_name ||
         superblock_name == WithoutHost(its_name);
}

std::string FormatArrayLine(const ArrayConfig& array) {
  std::string line = "ARRAY " + QuoteWord(ArrayDevice(array.name));
  const auto add = [&line](absl::string_view tag, absl::string_view value) {
    if (!value.empty()) absl::StrAppend(&line, " ", tag, "=", QuoteWord(value));
  };
  add("level", array.level);
  if (array.raid_devices > 0)
    add("num-devices", absl::StrCat(array.raid_devices));
  add("metadata", array.metadata);
  if (array.spares > 0) add("spares", absl::StrCat(array.spares));
  // A name from a disk may hold anything, and the UUID is enough.
  if (std::ranges::none_of(array.superblock_name, absl::ascii_iscntrl))
    add("name", array.superblock_name);
  if (array.uuid) add("UUID", raid::FormatUuid(*array.uuid));
  add("volume", array.volume);
  add("volume-id", array.volume_id);
  if (array.trust_cache) add("trust-cache", "yes");
  std::vector<std::string> patterns(array.devices.size());
  std::ranges::transform(array.devices, patterns.begin(), LiteralPattern);
  add("devices", JoinPatterns(patterns));
  for (const std::string& address : array.listen) add("listen", address);
  add("tls-certificates", array.tls_certificates);
  add("tls-psk", array.tls_psk);
  add("metrics", array.metrics);
  if (array.attach)
    add("attach", array.driver ? attach::DriverName(*array.driver) : "yes");
  if (array.buffered) add("buffered", "yes");
  if (array.timeout_seconds)
    add("timeout", absl::StrCat(*array.timeout_seconds));
  for (const std::string& setting : array.settings)
    absl::StrAppend(&line, " ", QuoteWord(setting));
  return line;
}

}  // namespace nbdraid::tools
