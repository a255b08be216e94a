#include "tools/cli/parser.h"

#include <getopt.h>

#include <algorithm>
#include <deque>
#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/abbreviations.h"
#include "tools/cli/command/options.h"
#include "tools/cli/modes.h"

namespace nbdraid::tools {
namespace {

using Arguments = std::vector<std::string>;

constexpr int kOperand = 1;
constexpr int kFirstLongOption = 256;

// One thing on the command line.
struct Token {
  std::string option;  // Its long name. Empty for an operand.
  std::optional<std::string> value;
  std::string error;
};

// Splits a command line with getopt_long. The first option to be added under a
// name or a letter has it.
class Tokenizer {
 public:
  void Add(const char* name, char letter, const char* argument) {
    const int kind = argument == nullptr  ? no_argument
                     : argument[0] == '[' ? optional_argument
                                          : required_argument;
    auto known = std::ranges::find_if(long_, [&](const option& o) {
      return absl::string_view(o.name) == name;
    });
    if (known == long_.end()) {
      known = long_.insert(known,
                           {name, kind, nullptr,
                            kFirstLongOption + static_cast<int>(long_.size())});
    }
    if (letter == 0 || absl::StrContains(short_, letter)) return;
    absl::StrAppend(&short_, std::string(1, letter),
                    kind == required_argument ? ":" : "");
    letters_.emplace_back(letter, known->name);
  }

  std::vector<Token> Split(Arguments words) const {
    words.insert(words.begin(), "nbdraid");
    std::vector<char*> argv;
    for (std::string& word : words) argv.push_back(word.data());
    std::vector<option> table = long_;
    const std::deque<std::string> prefixes = AddAbbreviations(words, table);
    table.push_back({});
    std::vector<Token> tokens;
    optind = 0;
    for (int code = 0;
         (code = getopt_long(argv.size(), argv.data(), short_.c_str(),
                             table.data(), nullptr)) != -1;) {
      Token& token = tokens.emplace_back();
      if (code == '?' || code == ':') {
        token.error = Complaint(code == ':', words[optind - 1]);
      } else if (code != kOperand) {
        token.option = NameOf(code);
      }
      if (optarg != nullptr) token.value = optarg;
    }
    for (size_t i = optind; i < words.size(); ++i)
      tokens.push_back({.value = words[i]});
    return tokens;
  }

 private:
  // Makes each earlier abbreviation among `words` a name in its own right,
  // which getopt_long prefers. The table points into the result.
  std::deque<std::string> AddAbbreviations(const Arguments& words,
                                           std::vector<option>& table) const {
    std::deque<std::string> prefixes;
    for (const std::string& word : words) {
      if (!word.starts_with("--")) continue;
      const std::string prefix = word.substr(2, word.find('=') - 2);
      const std::optional<std::string> meaning = EarlierMeaning(prefix);
      for (const option& known : long_) {
        if (known.name != meaning) continue;
        table.push_back(known);
        table.back().name = prefixes.emplace_back(prefix).c_str();
      }
    }
    return prefixes;
  }

  std::string NameOf(int code) const {
    if (code >= kFirstLongOption) return long_[code - kFirstLongOption].name;
    return std::ranges::find(letters_, code, &Letter::first)->second;
  }

  std::string Complaint(bool lacks_value, const std::string& word) const {
    if (lacks_value)
      return absl::StrCat("--", NameOf(optopt), " needs a value");
    if (optopt >= kFirstLongOption)
      return absl::StrCat("--", NameOf(optopt), " takes no value");
    return absl::StrCat(
        "unrecognized option '",
        optopt == 0 ? word : std::string{'-', static_cast<char>(optopt)}, "'");
  }

  using Letter = std::pair<int, const char*>;

  // Operands come in order, and errors are ours to print.
  std::string short_ = "-:";
  std::vector<Letter> letters_;
  std::vector<option> long_;
};

std::vector<Token> Tokenize(const Arguments& arguments,
                            std::optional<Mode> mode) {
  Tokenizer tokenizer;
  // Until the mode is known, -f means --fail.
  for (const Option& option : Options()) {
    if (option.modes.contains(mode.value_or(Mode::kManage)))
      tokenizer.Add(option.name, option.letter, option.argument);
  }
  for (const ModeInfo& info : Modes()) {
    const bool takes_value =
        info.mode == Mode::kAction || info.mode == Mode::kSet;
    tokenizer.Add(info.name, info.letter, takes_value ? "VALUE" : nullptr);
  }
  tokenizer.Add("brief", 'b', nullptr);
  for (const Option& option : Options())
    tokenizer.Add(option.name, option.letter, option.argument);
  return tokenizer.Split(arguments);
}

const Option* FindOption(const std::string& name, Mode mode) {
  for (const Option& option : Options()) {
    if (option.name == name && option.modes.contains(mode)) return &option;
  }
  return nullptr;
}

const ModeInfo* FindMode(const std::string& name) {
  const auto info = std::ranges::find(Modes(), name, &ModeInfo::name);
  return info == Modes().end() ? nullptr : &*info;
}

// The first mode that is named, or else the one that the options imply.
std::optional<Mode> ChooseMode(const std::vector<Token>& tokens) {
  std::optional<Mode> implied;
  bool run = false;
  for (const Token& token : tokens) {
    if (token.option == "run") {
      run = true;  // It is an option of most modes that have another sign.
    } else if (const ModeInfo* info = FindMode(token.option)) {
      // --readonly, --set and --attach are also options of the modes that start
      // arrays.
      if (FindOption(token.option, Mode::kAssemble) == nullptr)
        return info->mode;
      implied = implied.value_or(info->mode);
    } else if (const Option* option = FindOption(token.option, Mode::kManage)) {
      if (option->apply == nullptr) implied = implied.value_or(Mode::kManage);
    }
  }
  return run ? implied.value_or(Mode::kRun) : implied;
}

void AddOperand(Command& command, const std::string& operand) {
  const bool is_device = !command.steps.empty() && !command.operands.empty();
  (is_device ? command.steps.back().devices : command.operands)
      .push_back(operand);
}

absl::Status ApplyOption(Command& command, const Option& option,
                         const std::optional<std::string>& value) {
  if (option.apply == nullptr) {
    const std::string name = option.name;
    command.steps.push_back(
        {.operation = name == "set-faulty" ? "fail" : name});
    if (value) command.steps.back().devices.push_back(*value);
    return absl::OkStatus();
  }
  absl::Status status = option.apply(command, value.value_or(""));
  if (status.ok()) return status;
  return absl::InvalidArgumentError(absl::StrCat(
      "invalid --", option.name, value ? absl::StrCat(" '", *value, "'") : "",
      ": ", status.message()));
}

absl::Status Apply(Command& command, const Token& token) {
  const Mode mode = command.mode.value_or(Mode::kManage);
  const std::string hint = absl::StrCat(
      "; see nbdraid ",
      command.mode ? absl::StrCat("--", InfoOf(mode).name, " ") : "", "--help");
  if (!token.error.empty())
    return absl::InvalidArgumentError(token.error + hint);
  if (const Option* option = FindOption(token.option, mode))
    return ApplyOption(command, *option, token.value);
  if (!token.option.empty() && token.option != InfoOf(mode).name) {
    if (!command.mode) {
      return absl::InvalidArgumentError(
          absl::StrCat("--", token.option, " needs a mode", hint));
    }
    return absl::InvalidArgumentError(absl::StrCat(
        "--", token.option, " does not go with --", InfoOf(mode).name, hint));
  }
  if (token.option == "action") {
    command.action = *token.value;
  } else if (token.value) {
    AddOperand(command, *token.value);
  }
  return absl::OkStatus();
}

// `--set --help` asks for help, although --set takes a value.
bool AsksForHelp(const Token& token) {
  return token.option == "help" ||
         (FindMode(token.option) != nullptr && token.value == "--help");
}

}  // namespace

absl::StatusOr<Command> ParseCommandLine(const Arguments& arguments) {
  Command command = {.arguments = arguments};
  command.mode = ChooseMode(Tokenize(arguments, std::nullopt));
  const std::vector<Token> tokens = Tokenize(arguments, command.mode);
  command.help = std::ranges::any_of(tokens, AsksForHelp);
  if (command.help) return command;
  for (const Token& token : tokens) RETURN_IF_ERROR(Apply(command, token));
  if (!command.mode && !command.version) {
    return absl::InvalidArgumentError(
        "give a mode, such as --create or --detail; see nbdraid --help");
  }
  return command;
}

}  // namespace nbdraid::tools
