#ifndef NBDRAID_TOOLS_LAUNCH_PROGRAM_H_
#define NBDRAID_TOOLS_LAUNCH_PROGRAM_H_

#include <filesystem>
#include <string>
#include <system_error>

namespace nbdraid::tools {

// The path of the nbdraidd that is beside this program.
inline std::string ServerProgram() {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/exe", ignored)
      .replace_filename("nbdraidd");
}

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_PROGRAM_H_
