#ifndef NBDRAID_TOOLS_KEEPER_RESTART_POLICY_H_
#define NBDRAID_TOOLS_KEEPER_RESTART_POLICY_H_

#include <optional>

#include "absl/time/time.h"

namespace nbdraid::tools {

// When a keeper gives up on an array, so that its I/O fails and does not hang.
class RestartPolicy {
 public:
  // How long an array may be without a server.
  static constexpr absl::Duration kPatience = absl::Seconds(60);
  // The kernel sends a request again, so one that crashes a server will crash
  // all of them. This many crashes in a row, each so soon, are taken for that.
  static constexpr int kMostCrashes = 30;
  static constexpr absl::Duration kCrashWindow = absl::Seconds(15);

  // What happens to a server. It has crashed if it ended neither by itself nor
  // by SIGKILL.
  void NoteProgress(absl::Time now);
  void NoteReady(absl::Time now);
  void NoteEnd(absl::Time now, bool crashed);

  // Whether to start another server.
  bool MayRetry(absl::Time now) const;
  // When to kill one that is not ready yet.
  absl::Time StartDeadline() const;

 private:
  std::optional<absl::Time> ready_since_;
  std::optional<absl::Time> down_since_;
  absl::Time last_progress_ = absl::InfinitePast();
  int crashes_ = 0;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_KEEPER_RESTART_POLICY_H_
