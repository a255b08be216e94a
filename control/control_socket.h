#ifndef NBDRAID_CONTROL_CONTROL_SOCKET_H_
#define NBDRAID_CONTROL_CONTROL_SOCKET_H_

#include <functional>
#include <memory>
#include <set>

#include "control/message.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/system/stream.h"
#include "io/task.h"

namespace nbdraid::control {

// The server's end of the control socket. Requests run side by side.
class ControlSocket {
 public:
  using Handler = std::function<io::Task<Reply>(Words)>;

  ControlSocket(io::Loop& loop, std::unique_ptr<io::Listener> listener,
                Handler handler);

  // Answers the requests that have arrived. It must end before destruction.
  io::Task<> Close();

 private:
  io::Task<> Accept();
  io::Task<> Converse(std::unique_ptr<io::Stream> stream);

  io::Loop& loop_;
  const std::unique_ptr<io::Listener> listener_;
  const Handler handler_;
  std::set<io::Stream*> silent_;  // Connected, with no whole request yet.
  io::TaskGroup tasks_;
};

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_CONTROL_SOCKET_H_
