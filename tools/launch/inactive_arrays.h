#ifndef NBDRAID_TOOLS_LAUNCH_INACTIVE_ARRAYS_H_
#define NBDRAID_TOOLS_LAUNCH_INACTIVE_ARRAYS_H_

#include <optional>
#include <string>
#include <vector>

namespace nbdraid::tools {

// An --assemble that did not start its array, kept for --run to repeat. md
// keeps such an array inactive; we keep only the command, and hold no device.
struct InactiveArray {
  std::string directory;  // The one that it was given in.
  std::vector<std::string> arguments;
};

// If that fails, --run finds nothing.
void RememberInactive(const std::string& name, const InactiveArray& array);
void ForgetInactive(const std::string& name);
std::optional<InactiveArray> FindInactive(const std::string& name);
std::vector<std::string> ListInactive();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_INACTIVE_ARRAYS_H_
