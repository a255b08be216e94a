#ifndef NBDRAID_TOOLS_CONFIG_ARRAY_LINE_H_
#define NBDRAID_TOOLS_CONFIG_ARRAY_LINE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "attach/device_id.h"
#include "raid/format/superblock.h"
#include "tools/config/syntax.h"

namespace nbdraid::tools {

inline constexpr size_t kMaxSuperblockName = 32;

// "data" for "host:data".
absl::string_view WithoutHost(absl::string_view superblock_name);
// For an array that has no other name that can be used.
std::string NameFromUuid(const raid::Uuid& uuid);

// One ARRAY line, with the SYSFS lines that belong to it.
struct ArrayConfig {
  // Whether a superblock has the line's UUID and name, of which it may give
  // either or none. "data" matches "host:data".
  bool Matches(const raid::Uuid& its_uuid, absl::string_view its_name) const;
  void NoteUnknownWord(const absl::Status& problem);
  // Whether it says which array is meant.
  bool identified() const {
    return uuid || !superblock_name.empty() || !devices.empty() ||
           !volume.empty();
  }

  std::string origin;  // "file:line"
  std::string name;    // "md0", also for /dev/md0 and /dev/md/0.
  // If not empty, why the array is not ours to start: "it is raid1".
  std::string foreign;
  bool ignored = false;  // It is marked <ignore>, and foreign too.
  // What is wrong with the line, and keeps this array alone from starting.
  absl::Status mistake;
  // The first word that was not understood. That is a mistake if the array is
  // to listen on TCP, since it may be a misspelt tls-psk=.
  absl::Status unknown_word;

  std::optional<raid::Uuid> uuid;
  std::string superblock_name;
  // Patterns or URIs when read, and plain names to FormatArrayLine.
  std::vector<std::string> devices;
  std::string volume;  // Set for what --build serves.
  std::string volume_id;
  bool trust_cache = false;

  // As --detail --scan reports them. They select nothing.
  std::string level;
  std::string metadata;
  int raid_devices = 0;
  int spares = 0;

  std::vector<std::string> listen;
  std::string tls_certificates;
  std::string tls_psk;
  std::string metrics;
  bool attach = false;
  std::optional<attach::DriverKind> driver;
  bool buffered = false;
  std::optional<uint32_t> timeout_seconds;
  std::vector<std::string> settings;  // "NAME=VALUE"
};

// Checks a tag against the attribute table, and gives "NAME=VALUE". NotFound
// means that there is no such attribute.
absl::StatusOr<std::string> ParseSetting(const Tag& tag);

// Relative paths in the statement are from `folder`. Nothing if it identifies
// no array and has only mdadm's tags. The name is empty if the line gives no
// hint of one.
std::optional<ArrayConfig> ParseArray(const Statement& statement,
                                      const std::string& folder,
                                      Notices& notices);

// A line, with no newline, that reads back as `array`.
std::string FormatArrayLine(const ArrayConfig& array);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_ARRAY_LINE_H_
