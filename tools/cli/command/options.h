#ifndef NBDRAID_TOOLS_CLI_COMMAND_OPTIONS_H_
#define NBDRAID_TOOLS_CLI_COMMAND_OPTIONS_H_

#include <cstdint>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// Written as `kCreate | kAssemble`.
class ModeSet {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor): one mode is a set too.
  constexpr ModeSet(Mode mode) : bits_(uint32_t{1} << static_cast<int>(mode)) {}
  static constexpr ModeSet All() { return ModeSet(~uint32_t{0}); }

  constexpr bool contains(Mode mode) const {
    return (bits_ & ModeSet(mode).bits_) != 0;
  }
  constexpr ModeSet operator|(Mode mode) const {
    return ModeSet(bits_ | ModeSet(mode).bits_);
  }

 private:
  constexpr explicit ModeSet(uint32_t bits) : bits_(bits) {}

  uint32_t bits_;
};

constexpr ModeSet operator|(Mode a, Mode b) { return ModeSet(a) | b; }

// An option of some modes. As in mdadm, a name or a letter may mean different
// things in different modes.
struct Option {
  const char* name;
  char letter;  // Or 0.
  // Null if it takes none. In brackets if it is optional.
  const char* argument;
  ModeSet modes;
  // Null for a second name, or an option that is only refused or ignored.
  const char* help;
  // An error says what was expected. If null, the option begins a ManageStep.
  absl::Status (*apply)(Command&, const std::string& value);
};

// All of them, in the order of --help.
std::span<const Option> Options();
// Those of --create, --assemble and --build, which come first.
std::span<const Option> StartOptions();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_COMMAND_OPTIONS_H_
