#ifndef NBDRAID_RAID_LOG_DIRTY_PAGES_H_
#define NBDRAID_RAID_LOG_DIRTY_PAGES_H_

#include <cstdint>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "io/task.h"
#include "journal/format.h"
#include "raid/log/cell_index.h"
#include "raid/log/journal.h"
#include "raid/state/activity.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/stripe_cache.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {

// Write-back data: pages that are in the log, and pinned there, and not yet on
// the members. The stripe cache has a copy of some or all of them.
class DirtyPages {
 public:
  DirtyPages(const Environment& env, Counters& counters, Journal& journal,
             StripeCache& cache)
      : env_(env), counters_(counters), journal_(journal), cache_(cache) {}

  // Pages have become dirty, or clean, or were lost.
  const Event& changed() const { return changed_; }

  const CellIndex& index() const { return index_; }
  // The first rows of the aligned bands in which all data is dirty.
  const absl::btree_set<Row>& full_bands() const { return full_bands_; }
  RowRange BandOf(Row row) const;

  // Takes over what recovery found, and pins it.
  void Adopt(CellIndex index);
  // Takes over the pin on `ref`. Call NoteWritten after a series of these.
  void Put(Cell cell, journal::PageRef ref, const Page& content);
  void NoteWritten(RowRange rows);
  // The row's dirty pages are on the members, or safe among the pending rows.
  void Clean(Row row);

  // Gives a dirty page's content: a share of the cached page if `page` is
  // empty, and otherwise a copy into it.
  io::Task<absl::Status> Read(Cell cell, Page& page);
  // The same after an error. If that cannot pass, the journal is failed, so
  // that the rest leaves the log while it can.
  io::Task<absl::Status> ReadAgain(Cell cell, Page& page);

  bool AnyOnlyInLog() const { return index_.pages() > cache_.dirty_pages(); }
  std::vector<Cell> OnlyInLog() const;

  // Pages whose only copy could not be read. Reads of them fail until they are
  // written again.
  void Lose(Cell cell);
  void Found(Cell cell) { lost_.erase(cell); }
  void Found(RowRange rows);
  bool AnyLost() const { return !lost_.empty(); }
  uint64_t losses() const { return losses_; }  // It never goes down.
  bool AnyLostIn(const Run& run) const;
  std::vector<ByteRange> LostRanges() const;

 private:
  const Environment& env_;
  Counters& counters_;
  Journal& journal_;
  StripeCache& cache_;
  Event changed_{env_.loop};
  CellIndex index_;
  absl::btree_set<Row> full_bands_;
  absl::btree_set<CellKey> lost_;
  uint64_t losses_ = 0;
};

inline constexpr uint64_t kBandRows = 16;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_DIRTY_PAGES_H_
