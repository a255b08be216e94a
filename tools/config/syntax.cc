#include "tools/config/syntax.h"

#include <iconv.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "io/status_macros.h"

namespace nbdraid::tools {
namespace {

constexpr absl::string_view kByteOrderMark = "\xef\xbb\xbf";
constexpr absl::string_view kNoBreakSpace = "\xc2\xa0";

std::optional<std::string> FromUtf16(std::string input) {
  iconv_t converter = iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<intptr_t>(converter) == -1) return std::nullopt;
  std::string output(input.size() * 2, '\0');
  char* in = input.data();
  char* out = output.data();
  size_t in_left = input.size();
  size_t out_left = output.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return std::nullopt;
  output.resize(output.size() - out_left);
  return output;
}

absl::StatusOr<std::string> Decode(absl::string_view content,
                                   const std::string& file) {
  std::optional<std::string> text(content);
  if (absl::StartsWith(content, "\xff\xfe") ||
      absl::StartsWith(content, "\xfe\xff")) {
    text = FromUtf16(*text);
  }
  // UTF-16 with no mark has a NUL in its first character. Later ones are what a
  // crash leaves in a file.
  if (!text || text->find('\0') < 2) {
    return absl::InvalidArgumentError(
        absl::StrCat(file, ":1: this is not plain text; save it as UTF-8"));
  }
  return absl::StrReplaceAll(*text,
                             {{"\r\n", "\n"}, {"\r", "\n"}, {{"\0", 1}, " "}});
}

// Text pasted from a web page has no-break spaces.
bool ConsumeBlank(absl::string_view& line) {
  return absl::ConsumePrefix(&line, " ") || absl::ConsumePrefix(&line, "\t") ||
         absl::ConsumePrefix(&line, kNoBreakSpace);
}

std::vector<Word> SplitWords(absl::string_view line, const std::string& origin,
                             Notices& notices) {
  std::vector<Word> words;
  while (!line.empty() && line.front() != '#') {
    if (ConsumeBlank(line)) continue;
    Word& word = words.emplace_back(Word{.origin = origin});
    while (!line.empty() && !ConsumeBlank(line)) {
      const char next = line.front();
      line.remove_prefix(1);
      if (next != '"' && next != '\'') {
        word.text += next;
        continue;
      }
      const size_t end = line.find(next);
      if (end == absl::string_view::npos) {
        notices.Add(word, "a quotation mark is not closed");
        absl::StrAppend(&word.text, line);
        return words;
      }
      absl::StrAppend(&word.text, line.substr(0, end));
      line.remove_prefix(end + 1);
    }
  }
  return words;
}

// Indented by mistake, these would vanish into the line above.
bool NeverContinues(const Word& word) {
  return std::ranges::any_of(
      std::initializer_list<absl::string_view>{"ARRAY", "DEVICE", "PROGRAM",
                                               "SYSFS"},
      [&](absl::string_view keyword) {
        return absl::EqualsIgnoreCase(word.text, keyword);
      });
}

}  // namespace

absl::Status Word::Error(absl::string_view problem) const {
  return absl::InvalidArgumentError(absl::StrCat(origin, ": ", problem));
}

void Notices::Add(const Word& where, absl::string_view what) {
  // A file that is no configuration at all would fill the screen.
  constexpr size_t kMost = 50;
  if (lines_.size() > kMost) return;
  lines_.push_back(absl::StrCat(
      where.origin, ": ",
      lines_.size() < kMost ? what : "further notices are left out"));
}

absl::StatusOr<std::vector<Statement>> SplitStatements(
    absl::string_view content, const std::string& file, Notices& notices) {
  ASSIGN_OR_RETURN(const std::string text, Decode(content, file));
  std::vector<Statement> statements;
  int number = 0;
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    // On any line, since files get joined.
    absl::ConsumePrefix(&line, kByteOrderMark);
    const bool indented = ConsumeBlank(line);
    const std::vector<Word> words =
        SplitWords(line, absl::StrCat(file, ":", ++number), notices);
    if (words.empty()) continue;
    if (!indented || statements.empty() || NeverContinues(words.front())) {
      statements.emplace_back();
    }
    statements.back().insert(statements.back().end(), words.begin(),
                             words.end());
  }
  return statements;
}

absl::StatusOr<Tag> ParseTag(const Word& word) {
  const size_t equals = word.text.find('=');
  if (equals == 0 || equals == std::string::npos ||
      equals + 1 == word.text.size()) {
    return absl::InvalidArgumentError("expected TAG=VALUE with no spaces");
  }
  return Tag{.name = absl::AsciiStrToLower(word.text.substr(0, equals)),
             .value = word.text.substr(equals + 1)};
}

std::string QuoteWord(absl::string_view text) {
  if (text.find_first_of(" \t\"'#") == absl::string_view::npos &&
      !absl::StrContains(text, kNoBreakSpace)) {
    return std::string(text);
  }
  return absl::StrCat("\"", absl::StrReplaceAll(text, {{"\"", R"("'"'")"}}),
                      "\"");
}

}  // namespace nbdraid::tools
