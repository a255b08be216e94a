#ifndef NBDRAID_TOOLS_DAEMON_ROLES_H_
#define NBDRAID_TOOLS_DAEMON_ROLES_H_

#include <sys/types.h>

#include <string>
#include <vector>

namespace nbdraid::tools {

// nbdraidd is a server or a keeper. This starts `program` as the keeper of the
// process `server`, or with 0 as one that begins by starting a server.
inline std::vector<std::string> KeeperCommand(const std::string& program,
                                              const std::string& array,
                                              bool background, pid_t server) {
  return {program, "--keep=" + std::to_string(server), "--array=" + array,
          background ? "--background" : "--nobackground"};
}

// Exits with 0 if `program` can take a handover.
inline std::vector<std::string> ProbeCommand(const std::string& program) {
  return {program, "--can_resume"};
}

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_ROLES_H_
