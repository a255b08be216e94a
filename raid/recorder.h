#ifndef NBDRAID_RAID_RECORDER_H_
#define NBDRAID_RAID_RECORDER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "io/sync.h"
#include "raid/bitmap.h"
#include "raid/context.h"
#include "raid/roster.h"
#include "raid/superblock.h"

namespace nbdraid::raid {

// What the superblocks say of an array besides who is in it.
struct Marks {
  bool operator==(const Marks&) const = default;

  bool dirty = false;  // Rows are being written without the log.
  std::optional<Row> resync_from;
  RowRange zeroing;          // See Annex.
  bool needs_force = false;  // Data was lost with the journal.
  uint64_t run_id = 0;
  bool parity_verified = false;  // Context::unverified is empty.
};

// See VolumeOptions::record_journals.
using JournalListener =
    std::function<absl::Status(const std::vector<Uuid>&, uint64_t events)>;

// Writes an array's superblocks, bitmaps and bad-block lists. A device that
// fails such a write is failed, unless it only lacks space.
//
// Nothing is written until something changes, so an array that is only looked
// at with a member missing is whole again when that member comes back.
class Recorder {
 public:
  // `newest` is the superblock that assembly went by. A plain volume has
  // superblocks only on its journals, and tells `listener` which those are.
  Recorder(Context& context, Roster& roster, Superblock newest,
           std::shared_ptr<Bitmap> bitmap, Marks marks,
           JournalListener listener);

  const Superblock& newest() const { return newest_; }
  const std::shared_ptr<Bitmap>& bitmap() const { return bitmap_; }
  const Marks& marks() const { return marks_; }

  template <typename T>
  void Set(T Marks::* mark, std::type_identity_t<T> value) {
    if (marks_.*mark == value) return;
    marks_.*mark = value;
    roster_.Touch();
  }
  void DropBitmapAndPpl();
  // Undoes that. Nothing may have been written in between.
  void RestoreBitmapAndPpl(std::shared_ptr<Bitmap> bitmap, uint32_t features);

  // Makes the roster and the marks durable as they are now. Call it before a
  // member or the log is changed, and before such a change is answered.
  io::Task<absl::Status> Record();
  // The same, but only if something has changed since assembly.
  io::Task<absl::Status> RecordChanges();
  bool has_changes() const { return recorded_ < roster_.version(); }

  // A copy of a device passes for current while it is within one event of the
  // others, so these two move the count on by two.

  // While writes go on. Nothing waits for it.
  io::Task<absl::Status> OutdateCopies();
  // Since when there have been writes that a copy could lack, or never.
  absl::Time written_since() const { return written_since_; }
  // Once everything is on the members, if anything was written at all.
  io::Task<absl::Status> RecordRest();

  // Makes the bitmap's bits durable as they were at the last BitsChanged.
  io::Task<absl::Status> RecordBits();
  void BitsChanged() { ++bits_version_; }

  // Makes the log's tail durable on every journal.
  io::Task<absl::Status> RecordTail(uint64_t ring_page);

  // A device number that no device of this array has, if there is one.
  std::optional<uint32_t> FreeNumber() const;

 private:
  io::Task<absl::Status> WriteRound(uint64_t events, bool wake_spares = true);
  void Describe(uint64_t events);
  Superblock SuperblockOf(const Component& component) const;
  io::Task<absl::Status> WriteComponent(ComponentPtr component,
                                        Superblock superblock);
  io::Task<absl::Status> WriteSideAreas(Component& component,
                                        const Superblock& superblock);
  io::Task<absl::Status> WriteBitmap(Component& component, ByteRange part);
  io::Task<absl::Status> WriteBits(ComponentPtr component, ByteRange part,
                                   bool with_header);
  absl::Status AfterWrite(Component& component, const absl::Status& status);
  absl::Status TellListener();
  std::vector<ComponentPtr> Targets() const;

  Context& context_;
  Roster& roster_;
  Superblock newest_;
  std::shared_ptr<Bitmap> bitmap_;
  Marks marks_;
  JournalListener listener_;

  io::Semaphore turn_;
  bool begun_ = false;
  bool at_rest_ = false;
  absl::Time written_since_ = absl::InfiniteFuture();
  uint64_t recorded_ = 0;
  uint64_t bits_version_ = 0;
  uint64_t bits_recorded_ = 0;
  uint64_t events_cleared_recorded_ = 0;
};

// Role tables of this size keep a superblock in one sector, so it cannot tear.
inline constexpr uint32_t kMostDevices = 128;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_RECORDER_H_
