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

// What was passed over, or what the user may not have meant.
class Notices {
 public:
  void Add(const Word& where, absl::string_view what);
  // Each starts with "file:line: ".
  const std::vector<std::string>& lines() const { return lines_; }

 private:
  std::vector<std::string> lines_;
};

// A keyword and what follows it, continuation lines included. Never empty.
using Statement = std::vector<Word>;

// Splits a file in mdadm.conf's syntax, with any line ends, in UTF-8 or marked
// UTF-16. Other bytes, as paths may have, are kept as they are.
absl::StatusOr<std::vector<Statement>> SplitStatements(
    absl::string_view content, const std::string& file, Notices& notices);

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
