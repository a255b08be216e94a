#ifndef NBDRAID_RAID_DIRTY_PAGES_H_
#define NBDRAID_RAID_DIRTY_PAGES_H_

#include <cstdint>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "raid/cell_index.h"
#include "raid/context.h"
#include "raid/journal.h"
#include "raid/page.h"
#include "raid/stripe_cache.h"

namespace nbdraid::raid {

// Write-back data: pages that are in the log, and pinned there, and not yet on
// the members. The stripe cache has a copy of some or all of them.
class DirtyPages {
 public:
  DirtyPages(Context& context, Journal& journal, StripeCache& cache)
      : context_(context), journal_(journal), cache_(cache) {}

  const CellIndex& index() const { return index_; }
  // The first rows of the aligned bands in which all data is dirty.
  const absl::btree_set<Row>& full_bands() const { return full_bands_; }
  RowRange BandOf(Row row) const;

  // Takes over what recovery found, and pins it.
  void Adopt(CellIndex index);
  // Takes over the pin on `ref`. Call NoteWritten after a series of these.
  void Put(Cell cell, journal::PageRef ref, const Page& content);
  void NoteWritten(RowRange rows);
  // The row's dirty pages are on the members, or safe in the Backlog.
  void Clean(Row row);

  // Gives a dirty page's content: a share of the cached page if `page` is
  // empty, and otherwise a copy into it.
  io::Task<absl::Status> Read(Cell cell, Page& page);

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
  void Erase(Cell cell);

  Context& context_;
  Journal& journal_;
  StripeCache& cache_;
  CellIndex index_;
  absl::btree_set<Row> full_bands_;
  absl::btree_set<CellKey> lost_;
  uint64_t losses_ = 0;
};

inline constexpr uint64_t kBandRows = 16;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DIRTY_PAGES_H_
