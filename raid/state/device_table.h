#ifndef NBDRAID_RAID_STATE_DEVICE_TABLE_H_
#define NBDRAID_RAID_STATE_DEVICE_TABLE_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/state/environment.h"
#include "raid/state/event.h"
#include "raid/state/free_space.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// Which device does what in an array, in memory. The MetadataWriter makes it
// durable.
class DeviceTable {
 public:
  DeviceTable(const Environment& env, SyncMarks& marks, const FreeSpace& space,
              std::vector<ArrayDevicePtr> devices);

  const std::vector<ArrayDevicePtr>& devices() const { return devices_; }
  std::vector<ArrayDevicePtr> WithRole(DeviceRole role) const;
  // It is a journal, and has no mirror.
  bool IsOnlyJournal(const ArrayDevice& device) const;
  // The members and replacements: all that take writes of data.
  std::vector<ArrayDevicePtr> Writable() const;
  SlotSet slots() const { return SlotSet::Below(env_.map.members()); }
  // These give null if there is none.
  ArrayDevicePtr Find(int number) const;
  const ArrayDevicePtr& Holder(int slot) const { return holders_[slot]; }
  const ArrayDevicePtr& Replacement(int slot) const {
    return replacements_[slot];
  }

  // The slots that have no member for this row, or one not rebuilt so far.
  SlotSet Missing(Row row) const;
  // Those, and the slots that list the row as bad.
  SlotSet Unreadable(Row row) const;
  // The slots whose member or replacement lists the row as bad.
  SlotSet Listing(Row row) const;
  bool CanRead(int slot, RowRange rows) const;

  int degraded() const { return not_active_.size(); }
  int redundancy() const { return env_.map.parity_members() - degraded(); }
  bool failed() const { return redundancy() < 0; }
  // The error for every request, once the array has failed.
  absl::Status Health() const;
  // The array failed by itself. That is not recorded: nothing is answered any
  // more, so the devices that come back can be assembled as they are.
  bool halted() const { return halted_; }
  // The only journal has failed. It keeps its role until DropJournal, since its
  // log counts until its data is on the members.
  bool journal_broken() const { return journal_broken_; }
  // The journal had a mirror, which failed or was missing at the start, and has
  // not been replaced.
  bool mirror_lost() const { return mirror_lost_; }
  void set_mirror_lost(bool lost) { mirror_lost_ = lost; }

  void Fail(ArrayDevice& device, const absl::Status& why);
  void FailOnRequest(ArrayDevice& device);
  // How many members, spares and mirrors have failed in this run.
  uint64_t failures() const { return failures_; }

  // It is not failed, since it may have the only good block of some row.
  void AskForReplacement(ArrayDevice& member, const absl::Status& last_error);
  // False if a device with that row has no room to list it.
  bool MarkBad(ArrayDevice& device, Row row);
  void MarkGood(ArrayDevice& device, RowRange rows);
  // Lists the row's parity as bad, so that nothing is recovered from it.
  bool DisownParity(Row row);

  void Add(ArrayDevicePtr device);
  void Remove(const ArrayDevice& device);
  void DropJournal();

  void StartRebuild(ArrayDevice& spare, int slot);
  // A replacement that lacks what its original may still give becomes a spare
  // again, unless the user has ordered it.
  void FinishRebuild(ArrayDevice& device);
  // If too many members are out, and those being rebuilt have all that is in
  // use, calls them whole. What they lack becomes blank.
  void PromoteIfNeeded();

  // Counts the changes that the superblocks must show.
  uint64_t version() const { return version_; }
  // For whoever has changed a device's state, or wants the superblocks written.
  void Touch();
  // A device has come, gone or failed, or has another role or other bad blocks.
  const Event& changed() const { return changed_; }

 private:
  void Reindex();

  const Environment& env_;
  SyncMarks& marks_;
  const FreeSpace& space_;
  Event changed_{env_.loop};
  std::vector<ArrayDevicePtr> devices_;
  std::vector<ArrayDevicePtr> holders_;
  std::vector<ArrayDevicePtr> replacements_;
  SlotSet not_active_;
  SlotSet with_bad_blocks_;
  bool halted_ = false;
  bool journal_broken_ = false;
  bool mirror_lost_ = false;
  uint64_t failures_ = 0;
  uint64_t version_ = 0;
};

// The error for what cannot be done once the journal is broken.
absl::Status JournalFailed();

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_DEVICE_TABLE_H_
