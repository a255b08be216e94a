#ifndef NBDRAID_TOOLS_CLI_COMMAND_OPTION_SETTERS_H_
#define NBDRAID_TOOLS_CLI_COMMAND_OPTION_SETTERS_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/strings/strip.h"
#include "control/values.h"
#include "io/status_macros.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// The common kinds of Option::apply. `Path` leads from Command to a field.

inline constexpr auto kServer = &Command::server;

template <auto... Path>
auto& Field(Command& command) {
  return (command.*....*Path);
}

template <auto... Path>
absl::Status Enable(Command& command, const std::string& /*value*/) {
  Field<Path...>(command) = true;
  return absl::OkStatus();
}

template <auto... Path>
absl::Status Keep(Command& command, const std::string& value) {
  if (value.empty()) return absl::InvalidArgumentError("expected a value");
  Field<Path...>(command) = value;
  return absl::OkStatus();
}

template <auto... Path>
absl::Status Append(Command& command, const std::string& value) {
  if (value.empty()) return absl::InvalidArgumentError("expected a value");
  Field<Path...>(command).push_back(value);
  return absl::OkStatus();
}

template <uint32_t Min, uint32_t Max, auto... Path>
absl::Status Count(Command& command, const std::string& value) {
  ASSIGN_OR_RETURN(Field<Path...>(command),
                   control::ParseNumber(value, Min, Max));
  return absl::OkStatus();
}

// In KiB, unless it has a suffix. mdadm also takes "s" for sectors.
template <auto... Path>
absl::Status Size(Command& command, const std::string& value) {
  absl::string_view text = value;
  const uint64_t unit =
      absl::ConsumeSuffix(&text, "s") ? io::kSectorSize : io::kKiB;
  ASSIGN_OR_RETURN(Field<Path...>(command), control::ParseBytes(text, unit));
  return absl::OkStatus();
}

inline absl::Status Ignore(Command& /*command*/, const std::string& /*value*/) {
  return absl::OkStatus();
}

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_COMMAND_OPTION_SETTERS_H_
