#include <algorithm>

#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using control::Words;

constexpr int kExitDetailError = 4;

const char* FormatName(const Command& command) {
  if (command.format == Format::kJson) return "json";
  if (command.format == Format::kExport) return "export";
  return command.format == Format::kBrief || command.scan ? "brief" : "text";
}

}  // namespace

Outcome RunDetail(const Command& command) {
  int health = 0;
  std::vector<std::string> texts;
  ASSIGN_OR_RETURN(
      const int status,
      ForEachArray(command, [&](const std::string& array) -> absl::Status {
        ASSIGN_OR_RETURN(const Words reply,
                         Request(array, {"detail", FormatName(command)}));
        texts.push_back(reply[0]);
        health = std::max(health, reply[1][0] - '0');
        return absl::OkStatus();
      }));
  Print(JoinOutputs(texts, command.format == Format::kJson,
                    command.scan || command.operands.size() > 1));
  if (!command.test) return status;
  return status == kExitSuccess ? health : kExitDetailError;
}

}  // namespace nbdraid::tools
