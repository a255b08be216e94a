#ifndef NBDRAID_TOOLS_OUTPUT_VERSION_H_
#define NBDRAID_TOOLS_OUTPUT_VERSION_H_

namespace nbdraid::tools {

inline constexpr char kVersion[] = "0.1.0";

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_OUTPUT_VERSION_H_
