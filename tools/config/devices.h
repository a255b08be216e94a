#ifndef NBDRAID_TOOLS_CONFIG_DEVICES_H_
#define NBDRAID_TOOLS_CONFIG_DEVICES_H_

#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace nbdraid::tools {

// The configuration file names devices by glob(7) patterns, by NBD URIs, or by
// this word, which means every block device.
inline constexpr absl::string_view kPartitions = "partitions";

// The pattern that matches just this path. A URI stays as it is.
std::string LiteralPattern(const std::string& device);

// Makes a relative pattern one from `folder`.
std::string AnchorPattern(const std::string& pattern,
                          const std::string& folder);

// The value of devices=: patterns between commas, and "\," for a comma in one.
std::vector<std::string> SplitPatterns(absl::string_view list);
std::string JoinPatterns(const std::vector<std::string>& patterns);

// The URIs, and the paths that exist. A device with two names comes once.
std::vector<std::string> ExpandPatterns(
    const std::vector<std::string>& patterns);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_DEVICES_H_
