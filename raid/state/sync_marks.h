#ifndef NBDRAID_RAID_STATE_SYNC_MARKS_H_
#define NBDRAID_RAID_STATE_SYNC_MARKS_H_

#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>

#include "raid/format/bitmap.h"
#include "raid/format/superblock.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/torn_rows.h"
#include "raid/state/traits.h"
#include "raid/state/unsynced_rows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/row_set.h"
#include "raid/stripe/row_superset.h"

namespace nbdraid::raid {

// How far the members can be believed after a crash, in memory. Each change of
// a mark reaches the superblocks at the next MetadataWriter::Record.
class SyncMarks {
 public:
  // `newest` is the superblock that assembly went by.
  SyncMarks(const Environment& env, const Superblock& newest);

  // Counts the changes that the superblocks must show.
  uint64_t version() const { return version_; }
  const Event& changed() const { return changed_; }

  // Rows are being written without the log.
  bool dirty() const { return dirty_; }
  void set_dirty(bool dirty) { Set(dirty_, dirty && traits_.has_write_hole); }

  // Rows that are being zeroed without the log.
  RowRange zeroing() const { return zeroing_; }
  void set_zeroing(RowRange rows) {
    Set(zeroing_, traits_.has_write_hole ? rows : RowRange{});
  }

  // The members' row maps and the log together tell all that is in use.
  bool maps_hold() const { return maps_hold_; }
  void set_maps_hold(bool hold) { Set(maps_hold_, hold); }

  // Full stripes may be passing the log by. Linux sees a dirty array.
  bool streaming() const { return streaming_; }
  void set_streaming(bool streaming) { Set(streaming_, streaming); }
  // What a crash has left of that, until the array is first written.
  const TornRows& torn() const { return torn_; }
  void set_torn(TornRows torn) { torn_ = std::move(torn); }

  // Free rows that a member was never given, because the array needed it before
  // its rebuild had ended. They read as zeros, and cannot be written until they
  // have been zeroed.
  const RowSet& blank() const { return blank_; }
  bool blanking() const { return blanking_; }
  void set_blank(RowSet rows) {
    blank_ = std::move(rows);
    Set(blanking_, !blank_.empty());
    changed_.Notify();
  }

  // Data was lost with the journal.
  bool needs_force() const { return needs_force_; }
  void set_needs_force(bool needs) { Set(needs_force_, needs); }

  // See Array::BeginRun.
  uint64_t run_id() const { return run_id_; }
  void set_run_id(uint64_t id) { Set(run_id_, id); }
  std::optional<uint64_t> previous_run_id() const { return previous_run_id_; }
  void set_previous_run_id(std::optional<uint64_t> id) {
    previous_run_id_ = id;
  }

  const UnsyncedRows& unsynced() const { return unsynced_; }
  // Where a resync would begin after a crash. It lags behind unsynced().
  std::optional<Row> resync_from() const { return resync_from_; }
  // As UnsyncedRows::Add.
  void AddUnsynced(Row first, Trust trust, const Bitmap* bitmap = nullptr);
  void NoteSyncedUpTo(Row row) { unsynced_.SyncedUpTo(row); }
  void NoteSyncedAhead(RowRange rows) { unsynced_.SyncedAhead(rows); }
  // All that was synced so far is durable.
  void SaveResync(bool finished);

  // Rows of a RAID 6 whose parity has been neither computed from all of their
  // data nor checked since it was last updated. An update carries an old
  // mismatch forward, which then looks like an error in the new data.
  const RowSuperset& unverified() const { return unverified_; }
  // There are none, and no update will be written while the superblocks say so.
  bool parity_verified() const { return parity_verified_ && traits_.can_blame; }
  // Call it before the update is written.
  void NoteParityUpdated(Row row);
  void NoteVerified(RowRange rows) { unverified_.Erase(rows); }
  // All that was verified so far is durable.
  void SaveVerified();
  // The same, for a caller that is about to write the superblocks.
  void RefreshVerified() { parity_verified_ = unverified_.empty(); }

 private:
  template <typename T>
  void Set(T& mark, std::type_identity_t<T> value) {
    if (std::exchange(mark, value) == value) return;
    ++version_;
    changed_.Notify();
  }

  const Traits& traits_;
  Event changed_;
  uint64_t version_ = 0;
  bool dirty_ = false;
  RowRange zeroing_;
  bool needs_force_ = false;
  uint64_t run_id_ = 0;
  std::optional<uint64_t> previous_run_id_;
  UnsyncedRows unsynced_;
  std::optional<Row> resync_from_;
  RowSuperset unverified_;
  bool parity_verified_;
  bool maps_hold_ = false;
  bool streaming_ = false;
  TornRows torn_;
  bool blanking_ = false;
  RowSet blank_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_SYNC_MARKS_H_
