#ifndef NBDRAID_RAID_STATE_EVENT_H_
#define NBDRAID_RAID_STATE_EVENT_H_

#include <initializer_list>
#include <vector>

#include "absl/time/time.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::raid {

// Something that happens, and that coroutines can wait for. An object that has
// state offers events for its changes. A waiter makes one event of its own,
// named for what it hopes, whose causes are the events of all that it reads.
//
// An event is not remembered, so wait in a loop that looks at the state.
class Event {
 public:
  // It also happens whenever one of `causes` does. They must outlive it.
  explicit Event(io::Loop& loop,
                 std::initializer_list<const Event*> causes = {});
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;
  ~Event();

  // Waiters go on once the caller has suspended.
  void Notify();

  [[nodiscard]] auto Wait() const { return waiters_.Wait(); }
  // Returns at the event or at `deadline`.
  io::Task<> WaitUntil(absl::Time deadline) const {
    return waiters_.WaitUntil(deadline);
  }

 private:
  const std::vector<const Event*> causes_;
  // To watch an event does not change the object that offers it.
  mutable std::vector<Event*> effects_;
  mutable io::Condition waiters_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_EVENT_H_
