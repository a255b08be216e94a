#ifndef NBDRAID_RAID_ROSTER_H_
#define NBDRAID_RAID_ROSTER_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "raid/component.h"
#include "raid/context.h"
#include "raid/slot_set.h"

namespace nbdraid::raid {

// Which device does what in an array, in memory. The Recorder makes it durable.
class Roster {
 public:
  Roster(Context& context, std::vector<ComponentPtr> components);

  const std::vector<ComponentPtr>& components() const { return components_; }
  std::vector<ComponentPtr> WithRole(DeviceRole role) const;
  // The members and replacements: all that take writes of data.
  std::vector<ComponentPtr> Writable() const;
  // These give null if there is none.
  ComponentPtr Find(int number) const;
  const ComponentPtr& Holder(int slot) const { return holders_[slot]; }
  const ComponentPtr& Replacement(int slot) const {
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
  int redundancy() const {
    return context_.geometry.parity_members() - degraded();
  }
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

  void Fail(Component& component, const absl::Status& why);
  void FailOnRequest(Component& component);
  // How many members, spares and mirrors have failed in this run.
  uint64_t failures() const { return failures_; }
  // Fails a component that has gone. True if it has had too many errors.
  bool NoteReadError(Component& component, const absl::Status& error);
  // It is not failed, since it may have the only good block of some row.
  void AskForReplacement(Component& member, const absl::Status& last_error);
  // False if a component with that row has no room to list it.
  bool MarkBad(Component& component, Row row);
  void MarkGood(Component& component, RowRange rows);

  void Add(ComponentPtr component);
  void Remove(const Component& component);
  void DropJournal();

  bool HasSpareToAssign() const;
  // Whether a rebuild is under way, or AssignSpares would start one.
  bool HasRebuildWork() const;
  void AssignSpares();
  void StartRebuild(Component& spare, int slot);
  void FinishRebuild(Component& component);

  // Counts the changes that the superblocks must show.
  uint64_t version() const { return version_; }
  void Touch();

 private:
  // The first slot that could use a spare, or -1.
  int SlotInNeed() const;
  void Reindex();

  Context& context_;
  std::vector<ComponentPtr> components_;
  std::vector<ComponentPtr> holders_;
  std::vector<ComponentPtr> replacements_;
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

#endif  // NBDRAID_RAID_ROSTER_H_
