#include "tools/cli/help.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "tools/cli/command/options.h"
#include "tools/cli/modes.h"

namespace nbdraid::tools {
namespace {

constexpr size_t kWidth = 79;
constexpr size_t kHelpColumn = 30;

// Fills lines from `line` on, indenting later ones to `column`.
std::string Wrap(std::string line, size_t column, absl::string_view words) {
  std::string text;
  for (const absl::string_view word : absl::StrSplit(words, ' ')) {
    if (line.size() > column && line.size() + 1 + word.size() > kWidth) {
      absl::StrAppend(&text, line, "\n");
      line.clear();
    }
    line.append(line.size() < column ? column - line.size()
                : line.empty()       ? 0
                                     : 1,
                ' ');
    absl::StrAppend(&line, word);
  }
  return absl::StrCat(text, line, "\n");
}

std::string Row(char letter, absl::string_view name, absl::string_view help) {
  const std::string short_form =
      letter == 0 ? "   " : std::string{'-', letter, ','};
  return Wrap(absl::StrCat("  ", short_form, " --", name), kHelpColumn, help);
}

std::string GeneralHelp() {
  std::string text = "Usage: nbdraid MODE [OPTION...] [ARRAY] [DEVICE...]\n\n" +
                     Wrap("", 0,
                          "Software RAID 4, 5 and 6 with a write journal, in "
                          "Linux md's format, served over NBD. "
                          "An ARRAY is a name such as md0 or /dev/md0. A "
                          "DEVICE is a file, a block device or an NBD URI.") +
                     "\nModes:\n";
  for (const ModeInfo& info : Modes())
    text += Row(info.letter, info.name, info.summary);
  return absl::StrCat(
      text, Row('h', "help", "Print this, or after a mode its options"),
      Row('V', "version", "Print the version"), "\n",
      Wrap("", 0,
           "An array is served on nbd.sock in its directory, which is under "
           "$NBDRAID_RUN_DIR, or else /run/nbdraid for root and "
           "$XDG_RUNTIME_DIR/nbdraid or /tmp/nbdraid-UID for others. The exit "
           "status is 0 on success, 1 on failure, and 2 for a mistake in the "
           "command line."),
      "\nExample:\n  ", InfoOf(Mode::kCreate).example,
      "\n  nbd-client -unix /run/nbdraid/md0/nbd.sock -N md0 /dev/nbd0\n");
}

}  // namespace

std::string HelpText(std::optional<Mode> mode) {
  if (!mode) return GeneralHelp();
  const ModeInfo& info = InfoOf(*mode);
  std::string text =
      absl::StrCat("Usage: nbdraid ", info.usage, "\n\n",
                   Wrap("", 0, absl::StrCat(info.summary, ". ", info.details)),
                   "\nOptions:\n");
  bool has_sizes = false;
  for (const Option& option : Options()) {
    if (option.help == nullptr || !option.modes.contains(*mode)) continue;
    std::string name = option.name;
    if (option.apply == nullptr) {
      name += " DEVICE";
    } else if (option.argument != nullptr) {
      absl::StrAppend(&name, "=", option.argument);
    }
    has_sizes |= name.ends_with("=SIZE");
    text += Row(option.letter, name, option.help);
  }
  if (has_sizes)
    text += "\nA SIZE is in KiB, unless it ends in K, M, G or T.\n";
  return absl::StrCat(text, "\nExample:\n  ", info.example, "\n");
}

}  // namespace nbdraid::tools
