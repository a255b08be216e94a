#include "tools/cli/boot/mdadm_conf.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/strip.h"
#include "tools/config/array_line.h"
#include "tools/config/devices.h"
#include "tools/config/syntax.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

std::string CommentMark(const std::string& name) {
  return absl::StrCat("# until nbdraid --disable ", name, " # ");
}

std::string IgnoreMark(const std::string& name) {
  return absl::StrCat(" # by nbdraid --enable ", name);
}

// Each keeps its line end.
std::vector<absl::string_view> Lines(absl::string_view text) {
  std::vector<absl::string_view> lines;
  while (!text.empty()) {
    lines.push_back(text.substr(0, std::min(text.find('\n'), text.size()) + 1));
    text.remove_prefix(lines.back().size());
  }
  return lines;
}

bool StartsStatement(absl::string_view line) {
  return !absl::ascii_isspace(line.front()) && line.front() != '#';
}

bool HasWords(absl::string_view line) {
  line = absl::StripLeadingAsciiWhitespace(line);
  return !line.empty() && line.front() != '#';
}

bool IsLineOf(absl::string_view text, const HiddenArray& array) {
  Notices notices;
  const auto statements = SplitStatements(text, "", notices);
  if (!statements.ok() || statements->empty()) return false;
  const Statement& words = statements->front();
  if (words[0].text.size() < 3 ||
      !absl::StartsWithIgnoreCase("ARRAY", words[0].text)) {
    return false;
  }
  ArrayConfig line;
  for (const Word& word : words) {
    const Tag tag = ParseTag(word).value_or(Tag{});
    if (tag.name == "name") line.superblock_name = tag.value;
    if (tag.name == "devices") line.devices = SplitPatterns(tag.value);
    // mdadm passes over one that is malformed.
    if (const absl::StatusOr<raid::Uuid> uuid = ParseUuid(tag.value);
        tag.name == "uuid" && uuid.ok()) {
      return *uuid == array.uuid;
    }
  }
  return line.identified() && line.Matches(array.uuid, array.superblock_name) &&
         (line.devices.empty() || array.is_among(line.devices));
}

}  // namespace

std::string WithoutArrayLines(absl::string_view text,
                              const HiddenArray& array) {
  const std::vector<absl::string_view> lines = Lines(text);
  std::string edited;
  for (auto line = lines.begin(); line != lines.end();) {
    const auto end = std::find_if(line + 1, lines.end(), StartsStatement);
    const bool matches = IsLineOf(absl::StrJoin(line, end, ""), array);
    for (; line != end; ++line) {
      if (matches && HasWords(*line)) edited += CommentMark(array.name);
      absl::StrAppend(&edited, *line);
    }
  }
  return edited;
}

std::string WithIgnoreLine(absl::string_view text, const HiddenArray& array) {
  return absl::StrCat(text, text.empty() || text.back() == '\n' ? "" : "\n",
                      "ARRAY <ignore> UUID=", raid::FormatUuid(array.uuid),
                      IgnoreMark(array.name), "\n");
}

std::string WithoutOurEdits(absl::string_view text, const std::string& name) {
  std::string edited;
  for (const absl::string_view line : Lines(text)) {
    if (!absl::EndsWith(absl::StripTrailingAsciiWhitespace(line),
                        IgnoreMark(name))) {
      absl::StrAppend(&edited, absl::StripPrefix(line, CommentMark(name)));
    }
  }
  return edited;
}

}  // namespace nbdraid::tools
