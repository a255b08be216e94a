#ifndef NBDRAID_RAID_WRITE_BACK_H_
#define NBDRAID_RAID_WRITE_BACK_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "raid/context.h"
#include "raid/dirty_pages.h"
#include "raid/drainer.h"
#include "raid/journal.h"

namespace nbdraid::raid {

// Writes that are answered once their data is in the log.
class WriteBack {
 public:
  WriteBack(Context& context, Roster& roster, Journal& journal,
            DirtyPages& dirty, Drainer& drainer)
      : context_(context),
        roster_(roster),
        journal_(journal),
        dirty_(dirty),
        drainer_(drainer),
        queue_(context.loop, 1) {}

  // False where writes must go through: by the settings, or while more is dirty
  // than the limit allows, as after a recovery.
  bool accepting() const;

  // The caller holds the pages. `data` is page-aligned.
  io::Task<absl::Status> Write(ArrayPage first, io::ConstBytes data,
                               io::Durability durability);

  // Flushes the log when answered writes have been volatile for long enough.
  io::Task<> RunAutocommit();

 private:
  // Waits until `pages` more may be dirty, and counts them as admitted.
  io::Task<absl::Status> Admit(uint64_t pages, absl::Time paced_until);
  // Slows writers to the members' speed, but holds none beyond `deadline`.
  io::Task<> Pace(uint64_t pages, absl::Time deadline);
  uint64_t Shortfall(uint64_t pages) const;
  io::Task<absl::Status> WritePart(ArrayPage first, io::ConstBytes data,
                                   io::Durability durability);
  io::Task<absl::Status> LogPart(ArrayPage first, io::ConstBytes data,
                                 io::Durability durability);

  Context& context_;
  Roster& roster_;
  Journal& journal_;
  DirtyPages& dirty_;
  Drainer& drainer_;
  io::Semaphore queue_;
  uint64_t admitted_ = 0;
  uint64_t admitted_in_bucket_ = 0;  // Rows, at most.
  absl::Time next_admission_ = absl::InfinitePast();
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITE_BACK_H_
