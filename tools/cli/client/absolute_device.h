#ifndef NBDRAID_TOOLS_CLI_CLIENT_ABSOLUTE_DEVICE_H_
#define NBDRAID_TOOLS_CLI_CLIENT_ABSOLUTE_DEVICE_H_

#include <string>

namespace nbdraid::tools {

// A path or URI as a server in another directory must be given it.
std::string AbsoluteDevice(const std::string& name);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_CLIENT_ABSOLUTE_DEVICE_H_
