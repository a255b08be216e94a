#ifndef NBDRAID_RAID_LOG_JOURNAL_HALT_H_
#define NBDRAID_RAID_LOG_JOURNAL_HALT_H_

#include <vector>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/pending_rows.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// What becomes of the data that only a failed journal has. It is drained if the
// journal gives it back. If not, the array halts: nothing is written until the
// journal answers again, or the user gives that data up.
class JournalHalt {
 public:
  JournalHalt(const Environment& env, const DeviceTable& table,
              Journal& journal, const DirtyPages& dirty,
              const PendingRows& pending)
      : env_(env),
        table_(table),
        journal_(journal),
        dirty_(dirty),
        pending_(pending) {}

  // Whether some data is neither on the members nor in memory.
  bool AnyOnlyInLog() const {
    return dirty_.AnyOnlyInLog() || !pending_.logged().empty();
  }

  bool halted() const { return halted_; }
  const Event& changed() const { return changed_; }
  // What only the log has, while it is halted.
  const std::vector<ByteRange>& stranded() const { return stranded_; }

  bool given_up() const { return given_up_; }
  void set_given_up(bool given_up);

  // Asked before each drain. If the answer is no, it has halted.
  io::Task<bool> MayDrain();
  // A drain could not read from the log.
  void NoteLogUnreadable();
  void NoteDrained() { set_halted(false); }
  // The log has been closed.
  void Reset();

 private:
  bool NeedsFailedJournal() const;
  void Halt();
  void set_halted(bool halted);

  const Environment& env_;
  const DeviceTable& table_;
  Journal& journal_;
  const DirtyPages& dirty_;
  const PendingRows& pending_;
  Event changed_{env_.loop};
  bool halted_ = false;
  bool given_up_ = false;
  bool wrote_unlogged_ = false;  // Since the journal failed.
  std::vector<ByteRange> stranded_;
};

// The error for writes while the journal is halted.
absl::Status JournalHalted();

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_JOURNAL_HALT_H_
