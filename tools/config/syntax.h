#ifndef NBDRAID_TOOLS_CONFIG_SYNTAX_H_
#define NBDRAID_TOOLS_CONFIG_SYNTAX_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace nbdraid::tools {

struct Word {
  // "file:line: `problem`"
  absl::Status Error(absl::string_view problem) const;

  std::string text;    // Without its quotation marks.
  std::string origin;  // "file:line"
};

// A keyword and what follows it, continuation lines included. Never empty.
using Statement = std::vector<Word>;

// Splits a file in mdadm.conf's syntax, with any line ends, in UTF-8 or marked
// UTF-16. Other bytes, as paths may have, are kept as they are.
absl::StatusOr<std::vector<Statement>> SplitStatements(
    absl::string_view content, const std::string& file);

// A word of the form TAG=VALUE.
struct Tag {
  std::string name;  // In lower case.
  std::string value;
};

absl::StatusOr<Tag> ParseTag(const Word& word);

// Quotes `text`, which has no line end, as needed to make it one word.
std::string QuoteWord(absl::string_view text);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CONFIG_SYNTAX_H_
