#include "io/system/patience.h"

#include <utility>

#include "absl/strings/str_cat.h"

namespace nbdraid::io {
namespace {

constexpr int kLongInTimeouts = 10;

}  // namespace

Patience::Wait::Wait(Patience& patience, Need need)
    : owner_(patience),
      long_(need == Need::kLong),
      watch_(long_ || owner_.long_requests_ > 0 ? owner_.lengthy_
                                                : owner_.usual_) {
  owner_.long_requests_ += long_ ? 1 : 0;
}

Patience::Patience(Loop& loop, const OpenOptions& options,
                   std::function<void(std::string)> give_up)
    : keep_waiting_(options.keep_waiting),
      give_up_(std::move(give_up)),
      usual_(loop, options.timeout, [this] { Expire(usual_); }),
      lengthy_(loop, options.timeout * kLongInTimeouts,
               [this] { Expire(lengthy_); }) {}

void Patience::Expire(Watchdog& watchdog) {
  if (keep_waiting_ && keep_waiting_()) {
    watchdog.Wind();
  } else {
    give_up_(absl::StrCat("no answer in ",
                          absl::FormatDuration(watchdog.timeout())));
  }
}

}  // namespace nbdraid::io
