#ifndef NBDRAID_TOOLS_CLI_ABBREVIATIONS_H_
#define NBDRAID_TOOLS_CLI_ABBREVIATIONS_H_

#include <optional>
#include <string>

#include "absl/strings/string_view.h"

namespace nbdraid::tools {

// The option that `prefix` stood for in the earliest version in which it stood
// for one. A later option with the same start does not take that away.
std::optional<std::string> EarlierMeaning(absl::string_view prefix);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_ABBREVIATIONS_H_
