#include "tools/keeper/restart_policy.h"

#include <algorithm>

namespace nbdraid::tools {

void RestartPolicy::NoteProgress(absl::Time now) { last_progress_ = now; }

void RestartPolicy::NoteReady(absl::Time now) {
  ready_since_ = now;
  down_since_.reset();
}

void RestartPolicy::NoteEnd(absl::Time now, bool crashed) {
  if (ready_since_)
    crashes_ = crashed && now - *ready_since_ < kCrashWindow ? crashes_ + 1 : 0;
  ready_since_.reset();
  if (!down_since_) down_since_ = now;
}

bool RestartPolicy::MayRetry(absl::Time now) const {
  return crashes_ < kMostCrashes && now < down_since_.value_or(now) + kPatience;
}

absl::Time RestartPolicy::StartDeadline() const {
  if (!down_since_) return absl::InfiniteFuture();
  return std::max(*down_since_, last_progress_) + kPatience;
}

}  // namespace nbdraid::tools
