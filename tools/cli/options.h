#ifndef NBDRAID_TOOLS_CLI_OPTIONS_H_
#define NBDRAID_TOOLS_CLI_OPTIONS_H_

#include <cstdint>
#include <initializer_list>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "tools/cli/command.h"

namespace nbdraid::tools {

class ModeSet {
 public:
  constexpr ModeSet(std::initializer_list<Mode> modes) {
    for (const Mode mode : modes) bits_ |= Bit(mode);
  }
  constexpr bool contains(Mode mode) const { return (bits_ & Bit(mode)) != 0; }

 private:
  static constexpr uint32_t Bit(Mode mode) {
    return uint32_t{1} << static_cast<int>(mode);
  }

  uint32_t bits_ = 0;
};

// An option of some modes. As in mdadm, a name or a letter may mean different
// things in different modes.
struct Option {
  const char* name;
  char letter;  // Or 0.
  const char*
      argument;  // Null if it takes none. In brackets if it is optional.
  ModeSet modes;
  const char*
      help;  // Null for a second name, or an option that is only refused.
  // An error says what was expected. If null, the option begins a ManageStep.
  absl::Status (*apply)(Command&, const std::string& value);
};

std::span<const Option> Options();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_OPTIONS_H_
