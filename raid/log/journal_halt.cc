#include "raid/log/journal_halt.h"

#include <string>
#include <utility>

#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

void JournalHalt::set_given_up(bool given_up) {
  given_up_ = given_up;
  if (given_up) set_halted(false);
}

io::Task<bool> JournalHalt::MayDrain() {
  // What is written without the log makes the array dirty. If the log is to be
  // replayed after all, it is best left as the only record. A degraded array
  // could not resync, so it does not begin what it might not finish.
  const bool dare_not =
      table_.degraded() > 0 && journal_.dropped_out() && !wrote_unlogged_;
  if (NeedsFailedJournal() && (dare_not || !co_await journal_.Answers())) {
    Halt();
    co_return false;
  }
  wrote_unlogged_ |= table_.journal_broken();
  co_return true;
}

void JournalHalt::NoteLogUnreadable() {
  if (journal_.dropped_out()) Halt();
}

void JournalHalt::Reset() {
  given_up_ = wrote_unlogged_ = false;
  stranded_.clear();
  set_halted(false);
}

bool JournalHalt::NeedsFailedJournal() const {
  return table_.journal_broken() && !given_up_ && AnyOnlyInLog();
}

void JournalHalt::Halt() {
  if (halted_ || !NeedsFailedJournal()) return;
  if (stranded_.empty()) env_.notice(std::string(JournalHalted().message()));
  std::vector<Cell> cells = dirty_.OnlyInLog();
  for (const auto& [key, ref] : pending_.logged().cells()) {
    if (env_.map.RolesOf(key.row()).data.contains(key.slot()))
      cells.push_back(key.cell());
  }
  stranded_ = env_.map.RangesOf(cells);
  set_halted(true);
}

void JournalHalt::set_halted(bool halted) {
  if (std::exchange(halted_, halted) != halted) changed_.Notify();
}

absl::Status JournalHalted() {
  return absl::UnavailableError(
      "the journal has failed with the only copy of some data; bring it back "
      "and assemble the array again, or give that data up by going on without "
      "the journal");
}

}  // namespace nbdraid::raid
