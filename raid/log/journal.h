#ifndef NBDRAID_RAID_LOG_JOURNAL_H_
#define NBDRAID_RAID_LOG_JOURNAL_H_

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/space.h"
#include "journal/writer.h"
#include "raid/log/log.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/run_state.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// An array's log, if it has one, and whether that works. LogBudget rations its
// space.
class Journal {
 public:
  Journal(const Environment& env, const RunState& run, DeviceTable& table,
          MetadataWriter& metadata)
      : env_(env), run_(run), table_(table), metadata_(metadata) {}

  // A log on these journals, which go on without a mirror that fails.
  std::shared_ptr<Log> MakeLog(const std::vector<ArrayDevicePtr>& journals,
                               journal::Space space, uint64_t sequence);
  // A log that has yet to be given its first record.
  std::shared_ptr<Log> MakeEmptyLog(
      const std::vector<ArrayDevicePtr>& journals);
  void Open(std::shared_ptr<Log> log);
  // Opens such a log on the array's journals.
  void OpenEmpty() {
    Open(MakeEmptyLog(table_.WithRole(DeviceRole::kJournal)));
  }
  void Close();
  const std::shared_ptr<Log>& log() const { return log_; }

  // The log holds data and takes no more: its device has failed, or it came too
  // full for the parity of its data. Writers wait while that is drained.
  bool suspended() const {
    return log_ && (table_.journal_broken() || overflowed_);
  }
  bool working() const { return log_ && !suspended(); }
  void set_overflowed(bool overflowed);
  // It has failed, and not for a page that is lost, so it may come back whole.
  bool dropped_out() const { return table_.journal_broken() && !damaged_; }
  // The log was opened, closed or suspended, or works again.
  const Event& changed() const { return changed_; }

  // Whether any journal device can be read at all.
  io::Task<bool> Answers();
  // Fails every journal device, unless the array is read-only. DataLoss says
  // that it has lost a page.
  void Fail(const absl::Status& why);
  // The slots of a row that must stay listed as bad: see Log::without_parity.
  SlotSet WithheldParity(Row row) const;

  // The rest needs a log.

  // Its head or tail has moved, or the tail may now go further.
  const Event& moved() const { return moved_; }

  // As journal::Writer's. The caller has room from the LogBudget.
  io::Task<absl::Status> Append(std::span<journal::Item> items,
                                io::Durability durability,
                                std::span<const journal::Entry> primer = {});
  io::Task<absl::StatusOr<journal::Position>> AppendNotes(
      std::span<const journal::Note> notes, io::Durability durability);
  io::Task<absl::Status> Flush();
  io::Task<> EndStretch();

  // DataLoss means that the page is damaged. Any other error may pass.
  io::Task<absl::Status> ReadPage(journal::PageRef ref, io::Bytes page);
  void Unpin(journal::Position position);
  void Unpin(journal::PageRef ref) { Unpin(log_->space.Locate(ref)); }

  // Makes `tail` durable in the superblocks, and only then frees the space
  // before it. The members must have all of that durably.
  io::Task<absl::Status> MoveTail(journal::Position tail);
  // The same for a new, empty log where this one ends. Nothing is pinned.
  io::Task<absl::Status> Restart();

 private:
  io::Task<absl::Status> OnCopyFailed(io::BlockDevice& copy,
                                      absl::Status error);

  const Environment& env_;
  const RunState& run_;
  DeviceTable& table_;
  MetadataWriter& metadata_;
  Event changed_{env_.loop, {&table_.changed()}};
  Event moved_{env_.loop};
  std::shared_ptr<Log> log_;
  bool overflowed_ = false;
  bool damaged_ = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_JOURNAL_H_
