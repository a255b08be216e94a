#ifndef NBDRAID_TOOLS_CLI_CLIENT_CLIENT_H_
#define NBDRAID_TOOLS_CLI_CLIENT_CLIENT_H_

#include <sys/types.h>

#include <map>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "control/message.h"
#include "io/system/unique_fd.h"

namespace nbdraid::tools {

// One exchange with an array's server. See daemon/commands.h for the requests.
class Call {
 public:
  // Unavailable means that the array is not running. It waits a while for one
  // that is being restarted.
  static absl::StatusOr<Call> Connect(const std::string& array);

  // The server's process id, or 0 if it is in another namespace.
  pid_t Server() const;

  absl::Status Send(const control::Words& request);
  // Whether the reply came within `time`.
  bool Answered(absl::Duration time) const;
  control::Reply Receive();

 private:
  Call(std::string array, io::UniqueFd socket)
      : array_(std::move(array)), socket_(std::move(socket)) {}

  bool ReceiveAll(void* data, size_t size);
  absl::Status Gone() const;

  std::string array_;
  io::UniqueFd socket_;
};

// A whole exchange. DeadlineExceeded if the server is silent for `patience`.
control::Reply Request(const std::string& array, const control::Words& request,
                       absl::Duration patience = absl::InfiniteDuration());

// Every attribute's value, by its path.
using AttributeValues = std::map<std::string, std::string>;
absl::StatusOr<AttributeValues> ListAttributes(
    const std::string& array,
    absl::Duration patience = absl::InfiniteDuration());

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_CLIENT_CLIENT_H_
