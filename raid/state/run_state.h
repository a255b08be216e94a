#ifndef NBDRAID_RAID_STATE_RUN_STATE_H_
#define NBDRAID_RAID_STATE_RUN_STATE_H_

#include <cstdint>
#include <utility>

#include "absl/status/status.h"
#include "glog/logging.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"

namespace nbdraid::raid {

// Whether the array may be written, and whether its background work gets on.
class RunState {
 public:
  RunState(const Environment& env, const DeviceTable& table)
      : env_(env), table_(table) {}

  // Any of what follows has changed, or the device table has.
  const Event& changed() const { return changed_; }

  bool failed() const { return table_.failed(); }
  absl::Status Health() const { return table_.Health(); }

  bool read_only() const { return read_only_; }
  bool may_write() const { return !read_only_ && !failed(); }
  void set_read_only(bool read_only) {
    CHECK(read_only || !closing_);
    read_only_ = read_only;
    changed_.Notify();
  }

  // New writes are refused, and nothing is given up: it can stay in the log for
  // the next start.
  bool stopping() const { return stopping_; }
  void BeginStop() {
    stopping_ = true;
    changed_.Notify();
  }
  // Background loops end.
  bool closing() const { return closing_; }
  void Close() {
    closing_ = true;
    set_read_only(true);
  }

  // Background work cannot go on. Those who now wait for it give up with `why`.
  void Stall(absl::Status why) {
    CHECK(!why.ok());
    stall_ = std::move(why);
    ++stalls_;
    changed_.Notify();
  }
  // A waiter notes stalls() as it begins, and then asks StallSince.
  uint64_t stalls() const { return stalls_; }
  absl::Status StallSince(uint64_t stalls) const {
    return stalls_ == stalls ? absl::OkStatus() : stall_;
  }

 private:
  const Environment& env_;
  const DeviceTable& table_;
  Event changed_{env_.loop, {&table_.changed()}};
  bool read_only_ = true;
  bool stopping_ = false;
  bool closing_ = false;
  absl::Status stall_;
  uint64_t stalls_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_RUN_STATE_H_
