#ifndef NBDRAID_TOOLS_CLI_COMMAND_OUTCOME_H_
#define NBDRAID_TOOLS_CLI_COMMAND_OUTCOME_H_

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace nbdraid::tools {

// An exit status, or an error that is still to be printed. Then InvalidArgument
// is a mistake in the command line, and gives the exit status for that.
using Outcome = absl::StatusOr<int>;

// Makes a refusal by the server a failure, and not a mistake of usage.
inline absl::Status AsFailure(const absl::Status& status) {
  return absl::IsInvalidArgument(status)
             ? absl::FailedPreconditionError(status.message())
             : status;
}

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_COMMAND_OUTCOME_H_
