#ifndef NBDRAID_RAID_WRITEBACK_WRITE_BACK_H_
#define NBDRAID_RAID_WRITEBACK_WRITE_BACK_H_

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/log_budget.h"
#include "raid/state/array_locks.h"
#include "raid/state/environment.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/admission.h"
#include "raid/writeback/drain_picker.h"

namespace nbdraid::raid {

// Writes that are answered once their data is in the log.
class WriteBack {
 public:
  WriteBack(const Environment& env, ArrayLocks& locks, Journal& journal,
            LogBudget& budget, DirtyPages& dirty, Admission& admission,
            DrainPicker& picker)
      : env_(env),
        locks_(locks),
        journal_(journal),
        budget_(budget),
        dirty_(dirty),
        admission_(admission),
        picker_(picker) {}

  // False where writes must go through.
  bool accepting() const { return !paused_ && admission_.open(); }
  // For a command that empties the log.
  void set_paused(bool paused) { paused_ = paused; }

  // The caller holds the pages. `data` is page-aligned.
  io::Task<absl::Status> Write(ArrayPage first, io::ConstBytes data,
                               io::Durability durability);

 private:
  io::Task<absl::Status> WritePart(ArrayPage first, io::ConstBytes data,
                                   io::Durability durability);

  const Environment& env_;
  ArrayLocks& locks_;
  Journal& journal_;
  LogBudget& budget_;
  DirtyPages& dirty_;
  Admission& admission_;
  DrainPicker& picker_;
  bool paused_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_WRITE_BACK_H_
