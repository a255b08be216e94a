#ifndef NBDRAID_TOOLS_DAEMON_SUCCESSOR_MEMORY_H_
#define NBDRAID_TOOLS_DAEMON_SUCCESSOR_MEMORY_H_

namespace nbdraid::tools {

// For a server that takes an attached device over. Writers can dirty what the
// last server freed, and only this one can clean those pages. If that may leave
// too little for the usual reserve of buffers, this sets a small one aside in
// its place. Call it before io::PrepareForMemoryPressure.
void EconomizeIfMemoryIsShort();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_SUCCESSOR_MEMORY_H_
