#include "raid/roster.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"

namespace nbdraid::raid {

Roster::Roster(Context& context, std::vector<ComponentPtr> components)
    : context_(context), components_(std::move(components)) {
  Reindex();
}

std::vector<ComponentPtr> Roster::WithRole(DeviceRole role) const {
  std::vector<ComponentPtr> found = components_;
  std::erase_if(found, [&](const ComponentPtr& one) {
    return one->standing.role != role;
  });
  return found;
}

std::vector<ComponentPtr> Roster::Writable() const {
  std::vector<ComponentPtr> found = components_;
  std::erase_if(found,
                [](const ComponentPtr& one) { return one->standing.slot < 0; });
  return found;
}

ComponentPtr Roster::Find(int number) const {
  for (const ComponentPtr& component : components_) {
    if (component->number() == number) return component;
  }
  return nullptr;
}

SlotSet Roster::Missing(Row row) const {
  SlotSet missing = not_active_;
  for (const int slot : not_active_) {
    if (holders_[slot] && row < holders_[slot]->standing.rebuilt)
      missing.erase(slot);
  }
  return missing;
}

SlotSet Roster::Unreadable(Row row) const {
  SlotSet unreadable = Missing(row);
  for (const int slot : with_bad_blocks_) {
    if (holders_[slot]->bad_blocks.Contains(row)) unreadable.insert(slot);
  }
  return unreadable;
}

SlotSet Roster::Listing(Row row) const {
  SlotSet slots;
  for (const ComponentPtr& component : components_) {
    if (component->bad_blocks.Contains(row))
      slots.insert(component->standing.slot);
  }
  return slots;
}

bool Roster::CanRead(int slot, RowRange rows) const {
  const ComponentPtr& holder = holders_[slot];
  if (not_active_.contains(slot) &&
      (!holder || holder->standing.rebuilt < rows.end)) {
    return false;
  }
  return !with_bad_blocks_.contains(slot) ||
         holder->bad_blocks.FirstIn(rows) == rows.end;
}

absl::Status Roster::Health() const {
  if (!failed()) return absl::OkStatus();
  if (context_.geometry.level == Level::kPlain)
    return absl::UnavailableError("the volume has failed");
  return absl::UnavailableError(
      absl::StrCat("the array has failed: ", degraded(), " of its ",
                   context_.geometry.members,
                   " members are out; stop it and use --assemble --force"));
}

void Roster::Fail(Component& component, const absl::Status& why) {
  Standing& standing = component.standing;
  if (!standing.failure.empty()) return;
  standing.failure =
      why.message().empty() ? "I/O error" : std::string(why.message());
  context_.notice(
      absl::StrCat(component.name(), " has failed: ", standing.failure));
  if (standing.role == DeviceRole::kJournal &&
      WithRole(DeviceRole::kJournal).size() == 1) {
    journal_broken_ = true;
    context_.changed.NotifyAll();
    return;
  }
  mirror_lost_ |= standing.role == DeviceRole::kJournal;
  ++failures_;
  const bool had_failed = failed();
  standing.role = DeviceRole::kFaulty;
  standing.slot = -1;
  standing.wants_replacement = false;
  Touch();
  if (failed() && !had_failed) {
    halted_ = true;
    context_.notice(std::string(Health().message()));
  } else if (degraded() > 0 && context_.unsynced.suspect()) {
    context_.notice(
        "the resync after a crash cannot finish, and data that needs its "
        "parity gives errors; stop the array and use --assemble --force to "
        "trust that parity");
  }
}

void Roster::FailOnRequest(Component& component) {
  const bool was_halted = halted_;
  Fail(component, absl::CancelledError("marked faulty on request"));
  halted_ = was_halted;
}

bool Roster::NoteReadError(Component& component, const absl::Status& error) {
  Standing& standing = component.standing;
  const absl::Time now = context_.loop.Now();
  const double hours =
      absl::ToDoubleHours(now - std::exchange(standing.last_read_error, now));
  standing.recent_read_errors =
      standing.recent_read_errors * std::exp2(-hours) + 1;
  ++standing.read_errors;
  if (absl::IsUnavailable(error)) Fail(component, error);
  return standing.role == DeviceRole::kActive && !standing.wants_replacement &&
         context_.geometry.level != Level::kPlain &&
         standing.recent_read_errors >
             static_cast<double>(context_.settings.sync.max_read_errors);
}

void Roster::AskForReplacement(Component& member,
                               const absl::Status& last_error) {
  Standing& standing = member.standing;
  if (standing.role != DeviceRole::kActive ||
      std::exchange(standing.wants_replacement, true))
    return;
  context_.notice(absl::StrCat(member.name(),
                               " has had too many read errors, and is replaced "
                               "as soon as there is a spare; the last: ",
                               last_error.message()));
  context_.changed.NotifyAll();
}

bool Roster::MarkBad(Component& component, Row row) {
  if (component.bad_blocks.Contains(row)) return true;
  if (!component.bad_blocks.Add(row)) return false;
  if (row == Row(0) || !component.bad_blocks.Contains(Row(row.value() - 1))) {
    context_.notice(
        absl::StrCat(component.name(), ": sector ",
                     component.OffsetOf(row) / io::kSectorSize,
                     " is listed as bad: the right data for it cannot be had"));
  }
  component.bad_blocks_changed = true;
  Touch();
  return true;
}

void Roster::MarkGood(Component& component, RowRange rows) {
  if (!component.bad_blocks.Remove(rows)) return;
  component.bad_blocks_changed = true;
  Touch();
}

void Roster::Add(ComponentPtr component) {
  if (component->standing.role == DeviceRole::kJournal) mirror_lost_ = false;
  components_.push_back(std::move(component));
  Touch();
}

void Roster::Remove(const Component& component) {
  std::erase_if(components_, [&](const ComponentPtr& one) {
    return one.get() == &component;
  });
  Touch();
}

void Roster::DropJournal() {
  for (const ComponentPtr& journal : WithRole(DeviceRole::kJournal)) {
    journal->standing.role = DeviceRole::kFaulty;
  }
  journal_broken_ = mirror_lost_ = false;
  Touch();
}

bool Roster::HasSpareToAssign() const {
  return SlotInNeed() >= 0 && !WithRole(DeviceRole::kSpare).empty();
}

bool Roster::HasRebuildWork() const {
  return HasSpareToAssign() ||
         std::ranges::any_of(components_, &Component::being_rebuilt);
}

void Roster::AssignSpares() {
  for (const ComponentPtr& spare : WithRole(DeviceRole::kSpare)) {
    if (const int slot = SlotInNeed(); slot >= 0) StartRebuild(*spare, slot);
  }
}

void Roster::StartRebuild(Component& spare, int slot) {
  spare.standing.role =
      holders_[slot] ? DeviceRole::kReplacement : DeviceRole::kRebuilding;
  spare.standing.slot = slot;
  Touch();
}

void Roster::FinishRebuild(Component& component) {
  const int slot = component.standing.slot;
  if (component.standing.role == DeviceRole::kReplacement) {
    Standing& old = holders_[slot]->standing;
    old.role = DeviceRole::kFaulty;
    old.slot = -1;
    old.wants_replacement = false;
    old.failure = absl::StrCat("replaced by ", component.name());
  }
  component.standing.role = DeviceRole::kActive;
  Touch();
}

void Roster::Touch() {
  Reindex();
  ++version_;
  context_.changed.NotifyAll();
}

int Roster::SlotInNeed() const {
  for (const int slot : not_active_) {
    if (!holders_[slot]) return slot;
  }
  for (const int slot :
       SlotSet::Below(context_.geometry.members) - not_active_) {
    if (holders_[slot]->standing.wants_replacement && !replacements_[slot])
      return slot;
  }
  return -1;
}

void Roster::Reindex() {
  const int members = context_.geometry.members;
  holders_.assign(members, nullptr);
  replacements_.assign(members, nullptr);
  for (const ComponentPtr& component : Writable()) {
    const Standing& standing = component->standing;
    (standing.role == DeviceRole::kReplacement ? replacements_
                                               : holders_)[standing.slot] =
        component;
  }
  not_active_ = with_bad_blocks_ = {};
  for (int slot = 0; slot < members; ++slot) {
    ComponentPtr& holder = holders_[slot];
    if (!holder && replacements_[slot]) {
      holder = std::exchange(replacements_[slot], nullptr);
      holder->standing.role = DeviceRole::kRebuilding;
    }
    if (!holder || holder->standing.role != DeviceRole::kActive)
      not_active_.insert(slot);
    if (holder && !holder->bad_blocks.empty()) with_bad_blocks_.insert(slot);
  }
}

absl::Status JournalFailed() {
  return absl::UnavailableError("the journal has failed");
}

}  // namespace nbdraid::raid
