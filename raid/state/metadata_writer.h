#ifndef NBDRAID_RAID_STATE_METADATA_WRITER_H_
#define NBDRAID_RAID_STATE_METADATA_WRITER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/format/bitmap.h"
#include "raid/format/extension_area.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// See VolumeOptions::record_journals.
using JournalListener =
    std::function<io::Task<absl::Status>(std::vector<Uuid>, uint64_t events)>;

// Decides when an array's superblocks, bitmaps and bad-block lists are written,
// and in what order. A device that fails such a write is failed, unless it only
// lacks space.
//
// Nothing is written until something changes, so an array that is only looked
// at with a member missing is whole again when that member comes back.
class MetadataWriter {
 public:
  // `newest` is the superblock that assembly went by. A plain volume has
  // superblocks only on its journals, and tells `listener` which those are.
  MetadataWriter(const Environment& env, DeviceTable& table, SyncMarks& marks,
                 Superblock newest, std::shared_ptr<Bitmap> bitmap,
                 JournalListener listener);

  const Superblock& newest() const { return newest_; }
  const std::shared_ptr<Bitmap>& bitmap() const { return bitmap_; }

  uint64_t bitmap_bytes() const { return bitmap_ ? bitmap_->size() : 0; }
  const ExtensionArea& extension_area() const { return *extension_area_; }
  // It goes to each device with that device's next superblock.
  void set_extension_area(ExtensionArea area) {
    extension_area_ = std::make_shared<const ExtensionArea>(std::move(area));
  }
  // The devices that it writes.
  std::vector<ArrayDevicePtr> Targets() const;

  void DropBitmapAndPpl();
  // Undoes that. Nothing may have been written in between.
  void RestoreBitmapAndPpl(std::shared_ptr<Bitmap> bitmap, uint32_t features);

  // Makes the device table and the marks durable as they are now. Call it
  // before a member or the log is changed, and before such a change is
  // answered.
  io::Task<absl::Status> Record();
  // The same, but only if something has changed since assembly.
  io::Task<absl::Status> RecordChanges();
  bool has_changes() const { return recorded_ < version(); }
  // There is something new to record.
  const Event& outdated() const { return outdated_; }

  // A copy of a device passes for current while it is within one event of the
  // others, so these two move the count on by two.

  // While writes go on. Nothing waits for it.
  io::Task<absl::Status> OutdateCopies();
  // Since when there have been writes that a copy could lack, or never.
  absl::Time written_since() const { return written_since_; }
  const Event& first_written() const { return first_written_; }
  // Once everything is on the members, if anything was written at all.
  io::Task<absl::Status> RecordRest();

  // Makes the bitmap's bits durable as they were at the last BitsChanged.
  io::Task<absl::Status> RecordBits();
  void BitsChanged() { ++bits_version_; }

  // Makes the log's tail durable on every journal.
  io::Task<absl::Status> RecordTail(uint64_t ring_page);

 private:
  io::Task<absl::Status> WriteRound(uint64_t events, bool wake_spares = true);
  uint64_t version() const { return table_.version() + marks_.version(); }
  io::Task<absl::Status> WriteDevice(ArrayDevicePtr device,
                                     Superblock superblock);

  io::Task<absl::Status> WriteBits(ArrayDevicePtr device, ByteRange part,
                                   bool with_header);
  absl::Status AfterWrite(ArrayDevice& device, const absl::Status& status);
  io::Task<absl::Status> TellListener();

  const Environment& env_;
  DeviceTable& table_;
  SyncMarks& marks_;
  Superblock newest_;
  std::shared_ptr<Bitmap> bitmap_;
  std::shared_ptr<const ExtensionArea> extension_area_ =
      std::make_shared<const ExtensionArea>();
  JournalListener listener_;

  io::Semaphore turn_{env_.loop, 1};
  Event outdated_{env_.loop, {&table_.changed(), &marks_.changed()}};
  Event first_written_{env_.loop};
  bool begun_ = false;
  bool at_rest_ = false;
  absl::Time written_since_ = absl::InfiniteFuture();
  uint64_t recorded_ = 0;
  uint64_t bits_version_ = 0;
  uint64_t bits_recorded_ = 0;
  uint64_t events_cleared_recorded_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_METADATA_WRITER_H_
