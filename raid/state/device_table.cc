#include "raid/state/device_table.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "io/buffer.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {
namespace {

bool LacksRowsOf(const ArrayDevice& copy, const ArrayDevice& original) {
  return std::ranges::any_of(copy.bad_blocks.rows(), [&](Row row) {
    return !original.bad_blocks.Contains(row);
  });
}

}  // namespace

DeviceTable::DeviceTable(const Environment& env, SyncMarks& marks,
                         const FreeSpace& space,
                         std::vector<ArrayDevicePtr> devices)
    : env_(env), marks_(marks), space_(space), devices_(std::move(devices)) {
  Reindex();
}

std::vector<ArrayDevicePtr> DeviceTable::WithRole(DeviceRole role) const {
  std::vector<ArrayDevicePtr> found = devices_;
  std::erase_if(found, [&](const ArrayDevicePtr& one) {
    return one->state.role != role;
  });
  return found;
}

bool DeviceTable::IsOnlyJournal(const ArrayDevice& device) const {
  return device.state.role == DeviceRole::kJournal &&
         WithRole(DeviceRole::kJournal).size() == 1;
}

std::vector<ArrayDevicePtr> DeviceTable::Writable() const {
  std::vector<ArrayDevicePtr> found = devices_;
  std::erase_if(found,
                [](const ArrayDevicePtr& one) { return one->state.slot < 0; });
  return found;
}

ArrayDevicePtr DeviceTable::Find(int number) const {
  for (const ArrayDevicePtr& device : devices_) {
    if (device->number() == number) return device;
  }
  return nullptr;
}

SlotSet DeviceTable::Missing(Row row) const {
  SlotSet missing = not_active_;
  for (const int slot : not_active_) {
    if (holders_[slot] && HasRows(holders_[slot]->state, Only(row)))
      missing.erase(slot);
  }
  return missing;
}

SlotSet DeviceTable::Unreadable(Row row) const {
  SlotSet unreadable = Missing(row);
  for (const int slot : with_bad_blocks_) {
    if (holders_[slot]->bad_blocks.Contains(row)) unreadable.insert(slot);
  }
  return unreadable;
}

SlotSet DeviceTable::Listing(Row row) const {
  SlotSet slots;
  for (const ArrayDevicePtr& device : devices_) {
    if (device->bad_blocks.Contains(row)) slots.insert(device->state.slot);
  }
  return slots;
}

bool DeviceTable::CanRead(int slot, RowRange rows) const {
  const ArrayDevicePtr& holder = holders_[slot];
  if (marks_.blank().Overlaps(rows) ||
      (not_active_.contains(slot) &&
       (!holder || !HasRows(holder->state, rows)))) {
    return false;
  }
  return !with_bad_blocks_.contains(slot) ||
         holder->bad_blocks.FirstIn(rows) == rows.end;
}

absl::Status DeviceTable::Health() const {
  return failed() ? env_.traits.failure(degraded(), env_.map.members())
                  : absl::OkStatus();
}

void DeviceTable::Fail(ArrayDevice& device, const absl::Status& why) {
  DeviceState& state = device.state;
  if (!state.failure.empty()) return;
  state.failure =
      why.message().empty() ? "I/O error" : std::string(why.message());
  env_.notice(absl::StrCat(device.name(), " has failed: ", state.failure));
  if (IsOnlyJournal(device)) {
    journal_broken_ = true;
    changed_.Notify();
    return;
  }
  mirror_lost_ |= state.role == DeviceRole::kJournal;
  ++failures_;
  const bool had_failed = failed();
  state.role = DeviceRole::kFaulty;
  state.slot = -1;
  state.wants_replacement = false;
  Touch();
  if (!had_failed) PromoteIfNeeded();
  if (failed() && !had_failed) {
    halted_ = true;
    env_.notice(std::string(Health().message()));
  } else if (degraded() > 0 && marks_.unsynced().suspect()) {
    env_.notice(
        "the resync after a crash cannot finish, and data that needs its "
        "parity gives errors; stop the array and use --assemble --force to "
        "trust that parity");
  }
}

void DeviceTable::FailOnRequest(ArrayDevice& device) {
  const bool was_halted = halted_;
  Fail(device, absl::CancelledError("marked faulty on request"));
  halted_ = was_halted;
}

void DeviceTable::AskForReplacement(ArrayDevice& member,
                                    const absl::Status& last_error) {
  DeviceState& state = member.state;
  if (state.role != DeviceRole::kActive ||
      std::exchange(state.wants_replacement, true))
    return;
  env_.notice(absl::StrCat(member.name(),
                           " has had too many read errors, and is replaced "
                           "as soon as there is a spare; the last: ",
                           last_error.message()));
  changed_.Notify();
}

bool DeviceTable::MarkBad(ArrayDevice& device, Row row) {
  if (device.bad_blocks.Contains(row)) return true;
  if (!device.bad_blocks.Add(row)) return false;
  if (row == Row(0) || !device.bad_blocks.Contains(Row(row.value() - 1))) {
    env_.notice(absl::StrCat(
        device.name(), ": sector ", device.OffsetOf(row) / io::kSectorSize,
        " is listed as bad: the right data for it cannot be had"));
  }
  device.bad_blocks_changed = true;
  Touch();
  return true;
}

void DeviceTable::MarkGood(ArrayDevice& device, RowRange rows) {
  if (!device.bad_blocks.Remove(rows)) return;
  device.bad_blocks_changed = true;
  Touch();
}

bool DeviceTable::DisownParity(Row row) {
  const SlotSet parity = env_.map.RolesOf(row).parity();
  bool listed = true;
  for (const ArrayDevicePtr& member : Writable()) {
    if (parity.contains(member->state.slot)) listed &= MarkBad(*member, row);
  }
  return listed;
}

void DeviceTable::Add(ArrayDevicePtr device) {
  CHECK(!Find(device->number())) << "two devices have one number";
  if (device->state.role == DeviceRole::kJournal) mirror_lost_ = false;
  devices_.push_back(std::move(device));
  Touch();
}

void DeviceTable::Remove(const ArrayDevice& device) {
  std::erase_if(devices_, [&](const ArrayDevicePtr& one) {
    return one.get() == &device;
  });
  Touch();
}

void DeviceTable::DropJournal() {
  for (const ArrayDevicePtr& journal : WithRole(DeviceRole::kJournal)) {
    journal->state.role = DeviceRole::kFaulty;
  }
  journal_broken_ = mirror_lost_ = false;
  Touch();
}

void DeviceTable::StartRebuild(ArrayDevice& spare, int slot) {
  CHECK(spare.state.role == DeviceRole::kSpare && !replacements_[slot]);
  spare.state.role =
      holders_[slot] ? DeviceRole::kReplacement : DeviceRole::kRebuilding;
  spare.state.slot = slot;
  spare.has_maps = false;
  Touch();
}

void DeviceTable::FinishRebuild(ArrayDevice& device) {
  CHECK(device.being_rebuilt());
  CHECK(device.state.rebuilt_durably == env_.map.all_rows().end)
      << "a member is called whole before it is";
  const int slot = device.state.slot;
  if (device.state.role == DeviceRole::kReplacement) {
    ArrayDevice& original = *holders_[slot];
    DeviceState& old = original.state;
    old.wants_replacement = false;
    if (!old.replacement_is_ordered && LacksRowsOf(device, original)) {
      env_.notice(absl::StrCat(
          original.name(), " is not replaced by ", device.name(),
          ": it has the only copy of blocks that cannot be read now; use "
          "--replace to give them up"));
      // Its list of bad blocks stays, since a crash may undo this.
      device.state = {.read_errors = device.state.read_errors};
      Touch();
      return;
    }
    old.role = DeviceRole::kFaulty;
    old.slot = -1;
    old.failure = absl::StrCat("replaced by ", device.name());
  }
  device.state.role = DeviceRole::kActive;
  Touch();
}

void DeviceTable::PromoteIfNeeded() {
  if (!failed() || marks_.blanking() || marks_.unsynced().suspect()) return;
  const RowRange all = env_.map.all_rows();
  const RowSet used = space_.rows().GapsIn(all);
  std::vector<ArrayDevicePtr> ready = WithRole(DeviceRole::kRebuilding);
  std::erase_if(ready, [&](const ArrayDevicePtr& one) {
    return !one->has_maps || !one->bad_blocks.empty() ||
           one->state.rebuilt_in_maps.empty() ||
           used.Overlaps(one->state.rebuilt_in_maps.GapsIn(all));
  });
  if (std::cmp_less(ready.size(), -redundancy())) return;
  RowSet blank;
  for (const ArrayDevicePtr& member : ready) {
    env_.notice(absl::StrCat(
        member->name(),
        " has all that is in use, and counts as rebuilt; the free space that "
        "it lacks is zeroed"));
    blank.Add(member->state.rebuilt_in_maps.GapsIn(all));
    member->state.role = DeviceRole::kActive;
  }
  marks_.set_blank(std::move(blank));
  Touch();
}

void DeviceTable::Touch() {
  Reindex();
  ++version_;
  changed_.Notify();
}

void DeviceTable::Reindex() {
  const int members = env_.map.members();
  holders_.assign(members, nullptr);
  replacements_.assign(members, nullptr);
  for (const ArrayDevicePtr& device : Writable()) {
    const DeviceState& state = device->state;
    CHECK_LT(state.slot, members);
    ArrayDevicePtr& place =
        (state.role == DeviceRole::kReplacement ? replacements_
                                                : holders_)[state.slot];
    CHECK(!place) << "two devices have one slot";
    place = device;
  }
  not_active_ = with_bad_blocks_ = {};
  for (int slot = 0; slot < members; ++slot) {
    ArrayDevicePtr& holder = holders_[slot];
    if (!holder && replacements_[slot]) {
      holder = std::exchange(replacements_[slot], nullptr);
      holder->state.role = DeviceRole::kRebuilding;
    }
    if (!holder || holder->state.role != DeviceRole::kActive)
      not_active_.insert(slot);
    if (holder && !holder->bad_blocks.empty()) with_bad_blocks_.insert(slot);
  }
}

absl::Status JournalFailed() {
  return absl::UnavailableError("the journal has failed");
}

}  // namespace nbdraid::raid
