#ifndef NBDRAID_RAID_LOG_PENDING_ROWS_H_
#define NBDRAID_RAID_LOG_PENDING_ROWS_H_

#include <cstdint>
#include <optional>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "io/buffer.h"
#include "io/task.h"
#include "journal/format.h"
#include "raid/log/cell_index.h"
#include "raid/log/journal.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/stripe/cell_key.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/row_batch.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// Writes, parity included, that the members should have and may not: rows that
// recovery found in the log, and rows that met a full file system. Reads of the
// members go through it, so everything above sees consistent rows, and an array
// can serve before its log is replayed.
class PendingRows {
 public:
  PendingRows(const Environment& env, Journal& journal)
      : journal_(journal), changed_(env.loop) {}

  // Pages have come or gone, or out_of_space() has changed.
  const Event& changed() const { return changed_; }

  // Takes over what recovery found.
  void Adopt(CellIndex logged);
  // Rows that a crash left half zeroed. They read as zeros.
  RowRange zeroing() const { return zeroing_; }
  void set_zeroing(RowRange rows) { zeroing_ = rows; }
  // Keeps what `batch` was to write.
  void Hold(RowBatch& batch);

  // The same before the log has moved, and all of that is kept meanwhile.
  void HoldAfterRecovery(RowBatch& batch);

  bool empty() const { return logged_.empty() && held_.empty(); }
  bool out_of_space() const {
    return !held_.empty() || (replay_lacks_space_ && !empty());
  }
  void set_replay_lacks_space(bool lacks) {
    if (std::exchange(replay_lacks_space_, lacks) != lacks) changed_.Notify();
  }
  // What has to be read from the log.
  const CellIndex& logged() const { return logged_; }

  uint64_t pages() const { return logged_.pages() + held_.size(); }
  // The first of `rows` that it has a page of, or their end.
  Row FirstIn(RowRange rows) const;
  SlotSet SlotsOf(const BatchRow& row) const;

  // A journal that has gone is failed.
  io::Task<absl::Status> Read(Cell cell, io::Bytes page);
  void Erase(Row row, SlotSet slots);

 private:
  // One pin on the oldest record keeps all that is pending in the log.
  void PinLog(journal::Position position);

  Journal& journal_;
  Event changed_;
  CellIndex logged_;
  absl::btree_map<CellKey, Page> held_;
  RowRange zeroing_;
  bool replay_lacks_space_ = false;
  std::optional<journal::Position> pin_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_PENDING_ROWS_H_
