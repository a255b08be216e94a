#ifndef NBDRAID_TOOLS_CONFIG_FILE_H_
#define NBDRAID_TOOLS_CONFIG_FILE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "raid/superblock.h"

namespace nbdraid::tools {

// One ARRAY line, with the SYSFS lines that belong to it.
struct ArrayConfig {
  // Whether a superblock has the line's UUID and name, of which it may give
  // either or none. "data" matches "host:data".
  bool Matches(const raid::Uuid& its_uuid, absl::string_view its_name) const;

  std::string origin;  // "file:line"
  std::string name;    // "md0", also for /dev/md0 and /dev/md/0.
  // If not empty, why the array is not ours to start: "it is raid1".
  std::string foreign;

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
  bool buffered = false;
  std::optional<uint32_t> timeout_seconds;
  std::vector<std::string> settings;  // "NAME=VALUE"
};

// A file in mdadm.conf's syntax. See nbdraid.conf(5).
struct Config {
  // The existing files and the URIs that may hold part of `array`, each once:
  // those of its own list, else of the DEVICE lines, else every partition.
  std::vector<std::string> Candidates(const ArrayConfig& array) const;

  std::string path;  // The first place that was looked at, for messages.
  std::vector<std::string> devices;  // Patterns, URIs or "partitions".
  std::vector<ArrayConfig> arrays;
  std::string program;
  std::vector<std::string> notices;  // What the user may not have meant.
};

// Reads a file, or a folder's *.conf files. With no path it reads the default
// ones, which need not exist. An error starts with "file:line: ".
absl::StatusOr<Config> ReadConfig(const std::optional<std::string>& path);

// A line, with no newline, that reads back as `array`.
std::string FormatArrayLine(const ArrayConfig& array);

// 32 hexadecimal digits, with any of ":.- " among them.
absl::StatusOr<raid::Uuid> ParseUuid(absl::string_view text);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_FILE_H_
