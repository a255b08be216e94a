#ifndef NBDRAID_TOOLS_CONFIG_ARRAY_H_
#define NBDRAID_TOOLS_CONFIG_ARRAY_H_

#include <string>

#include "absl/status/statusor.h"
#include "tools/config_file.h"
#include "tools/config_syntax.h"

namespace nbdraid::tools {

// A word of the form TAG=VALUE.
struct Tag {
  std::string name;  // In lower case.
  std::string value;
};

absl::StatusOr<Tag> ParseTag(const Word& word);

// Checks a tag against the attribute table, and gives "NAME=VALUE". NotFound
// means that there is no such attribute.
absl::StatusOr<std::string> ParseSetting(const Tag& tag);

// Relative paths in the statement are from `folder`.
absl::StatusOr<ArrayConfig> ParseArray(const Statement& statement,
                                       const std::string& folder);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_ARRAY_H_
