// nbdraid starts, changes and describes arrays, with mdadm's command line.

#include <cstdio>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/help.h"
#include "tools/cli/modes.h"
#include "tools/cli/parser.h"
#include "tools/output/terminal.h"
#include "tools/output/version.h"

namespace nbdraid::tools {
namespace {

Outcome Run(const std::vector<std::string>& arguments) {
  ASSIGN_OR_RETURN(const Command command, ParseCommandLine(arguments));
  if (command.help) {
    Print(HelpText(command.mode));
  } else if (command.version) {
    Print(absl::StrCat("nbdraid ", kVersion, "\n"));
  } else {
    return InfoOf(*command.mode).run(command);
  }
  return kExitSuccess;
}

int Main(const std::vector<std::string>& arguments) {
  const Outcome outcome = Run(arguments);
  if (!outcome.ok()) {
    Say(outcome.status().message());
    return absl::IsInvalidArgument(outcome.status()) ? kExitUsage
                                                     : kExitFailure;
  }
  if (std::ferror(stdout) != 0) {
    Say("cannot write to standard output");
    return kExitFailure;
  }
  return *outcome;
}

}  // namespace
}  // namespace nbdraid::tools

int main(int argc, char** argv) {
  return nbdraid::tools::Main({argv + 1, argv + argc});
}
