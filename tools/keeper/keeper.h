#ifndef NBDRAID_TOOLS_KEEPER_KEEPER_H_
#define NBDRAID_TOOLS_KEEPER_KEEPER_H_

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

namespace nbdraid::tools {

// A keeper is a small process that waits for an array's server to end. If the
// server has left a Handover that names the keeper, it starts the next one. If
// none will start, it takes the block device away. It passes SIGTERM on, and
// ends with the array.
struct KeeperOptions {
  std::string array;
  // The first server: one that runs, with its link inherited, or else the
  // command for one, or else the handover's.
  pid_t server = 0;
  std::vector<std::string> command;
};

struct KeeperEnd {
  int wait_status = 0;  // The last server's, as waitpid gives it.
  // After --restart, the program that is to go on as the keeper.
  std::optional<std::string> successor;
};

// Call it before starting any thread.
void PrepareToKeep();

KeeperEnd Keep(const KeeperOptions& options);

// Asks the kernel to kill something else when memory runs out.
void AvoidOomKiller();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_KEEPER_KEEPER_H_
