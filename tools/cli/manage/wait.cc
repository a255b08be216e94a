#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

// Whether there was anything to wait for.
absl::StatusOr<bool> AwaitSync(const std::string& array) {
  ProgressLine line;
  absl::Duration pause = absl::Milliseconds(5);
  for (bool waited = false;; waited = true) {
    const control::Reply progress = Request(array, {"progress"});
    if (!progress.ok() && waited) {
      return absl::UnavailableError(absl::StrCat(
          "gave up waiting before the end: ", progress.status().message()));
    }
    RETURN_IF_ERROR(progress.status());
    if (progress->empty()) return waited;
    if (line.due()) line.Show(progress->front());
    absl::SleepFor(pause);
    pause = std::min(pause * 1.2, absl::Milliseconds(200));
  }
}

}  // namespace

Outcome RunWait(const Command& command) {
  bool waited = false;
  ASSIGN_OR_RETURN(const int status,
                   ForEachArray(command, [&](const std::string& array) {
                     const absl::StatusOr<bool> result = AwaitSync(array);
                     waited |= result.value_or(false);
                     return result.status();
                   }));
  return waited ? status : kExitFailure;
}

}  // namespace nbdraid::tools
