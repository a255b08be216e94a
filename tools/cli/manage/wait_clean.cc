#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/output/terminal.h"

namespace nbdraid::tools {
namespace {

constexpr absl::Duration kPatience = absl::Seconds(5);

// As in mdadm, an array that stays in use is no failure: a stop marks it clean.
absl::Status AwaitClean(const std::string& array) {
  const absl::Time deadline = absl::Now() + kPatience;
  do {
    ASSIGN_OR_RETURN(const control::Words state,
                     Request(array, {"get", "array_state"}));
    if (state.front() != "active") return absl::OkStatus();
    absl::SleepFor(absl::Milliseconds(20));
  } while (absl::Now() < deadline);
  Say(absl::StrCat(array, " is still marked dirty; --stop marks it clean"));
  return absl::OkStatus();
}

}  // namespace

Outcome RunWaitClean(const Command& command) {
  return ForEachArray(command, AwaitClean);
}

}  // namespace nbdraid::tools
