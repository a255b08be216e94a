#ifndef NBDRAID_TOOLS_CONFIG_CONFIG_H_
#define NBDRAID_TOOLS_CONFIG_CONFIG_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/config/array_line.h"
#include "tools/config/auto_policy.h"

namespace nbdraid::tools {

// A file in mdadm.conf's syntax. See nbdraid.conf(5).
struct Config {
  // The existing files and the URIs that may hold part of `array`, each once:
  // those of its own list, else of the DEVICE lines, else every partition.
  std::vector<std::string> Candidates(const ArrayConfig& array) const;

  std::string path;  // The first place that was looked at, for messages.
  std::vector<std::string> devices;  // Patterns, URIs or "partitions".
  std::vector<ArrayConfig> arrays;   // Several may have one name, or one UUID.
  AutoPolicy auto_policy;
  std::string program;
  std::vector<std::string> notices;  // What the user may not have meant.
};

// Reads a file, or a folder's *.conf files. With no path it reads the default
// ones, which need not exist. A line that is wrong is a notice, or its array's
// mistake: an error is about a whole file.
absl::StatusOr<Config> ReadConfig(const std::optional<std::string>& path);

// Reads root's default files, whoever we are.
absl::StatusOr<Config> ReadSystemConfig();

// The folder that $NBDRAID_ROOT_DIR puts before /etc, or else "".
std::string ChosenRoot();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_CONFIG_H_
