#include "tools/crashtest/operator.h"

#include <algorithm>
#include <utility>

#include "absl/time/time.h"

namespace nbdraid::crashtest {

using io::Task;

Operator::Operator(Stage stage, tools::Stack& stack)
    : stage_(stage),
      stack_(stack),
      client_(stage.client_context(), stack.cache(),
              [this](Sectors sectors, const absl::Status& error) {
                return IsFair(sectors, error);
              }) {}

Task<bool> Operator::Do(const char* what, Task<absl::Status> command) {
  if (!stage_.boot.on()) co_return false;
  stage_.report.Trace("  owner > %s", what);
  const absl::Status status = co_await command;
  if (!stage_.boot.on()) co_return false;
  stage_.report.Trace("  owner < %s %s", what, status.ToString());
  if (!status.ok() && !roster().had_faults() &&
      !IsFair({0, stage_.site.ledger.sectors()}, status)) {
    stage_.report.Fail("%s failed for no good reason: %s", what,
                       status.ToString());
  }
  co_return status.ok();
}

Task<bool> Operator::Pause(absl::Duration longest) {
  co_await stage_.loop.Sleep(absl::Microseconds(
      stage_.dice.Skewed(absl::ToInt64Microseconds(longest))));
  co_return stage_.boot.on();
}

bool Operator::Observe() {
  const absl::Status status = roster().Observe(array().Status());
  if (!status.ok()) stage_.report.Fail("%s", status.message());
  return status.ok();
}

Task<bool> Operator::Configure(raid::Settings settings) {
  if (!stage_.boot.on()) co_return false;
  stage_.report.Trace("  owner: %s", ToString(settings));
  ++changes_of_settings_;
  const bool write_back =
      settings.journal_mode == raid::JournalMode::kWriteBack;
  const bool was_write_back =
      array().settings().journal_mode == raid::JournalMode::kWriteBack;
  if (write_back) roster().set_members_current(false);
  limit_raised_ |= settings.dirty_limit.has_value();
  if (!co_await Do("set", array().Configure(settings))) co_return false;
  if (was_write_back && !write_back) roster().set_members_current(true);
  co_return true;
}

Task<bool> Operator::Drain() {
  const uint64_t changes = changes_of_settings_;
  const bool write_through =
      array().settings().journal_mode == raid::JournalMode::kWriteThrough ||
      array().Status().journal.size_bytes == 0;
  if (!co_await Do("drain", array().Drain())) co_return false;
  log_only_data_ &= roster().had_faults();
  if (write_through && changes == changes_of_settings_ &&
      array().Status().journal.lost.empty()) {
    roster().set_members_current(true);
  }
  co_return true;
}

Task<bool> Operator::WaitForSync() {
  for (absl::Duration step = absl::Milliseconds(1);; step *= 1.5) {
    co_await stage_.loop.Sleep(step);
    if (!stage_.boot.on()) co_return false;
    if (array().Status().sync.action == raid::SyncAction::kIdle)
      co_return Observe();
    if (step > absl::Hours(1)) stage_.report.Fail("a sync does not end");
  }
}

Task<> Operator::CheckParity() {
  if (!co_await Drain() || !co_await WaitForSync()) co_return;
  if (roster().redundancy() <= 0 || roster().missing() > 0 ||
      stage_.site.needs_repair) {
    co_return;
  }
  if (!roster().in_sync()) {
    stage_.report.Fail("the array is whole and idle, but has not resynced");
  }
  if (!co_await Do("check", array().SetSyncAction(raid::SyncAction::kCheck)) ||
      !co_await WaitForSync()) {
    co_return;
  }
  const raid::SyncStatus sync = array().Status().sync;
  if (sync.mismatch_sectors > 0)
    stage_.report.Fail("parity is wrong in %d sectors", sync.mismatch_sectors);
  stage_.report.Count(Event::kParityChecked,
                      sync.last_action == raid::SyncAction::kCheck);
}

Task<> Operator::Stop() {
  if (!stage_.boot.on()) {
    (co_await stack_.Stop()).IgnoreError();
    co_return;
  }
  // A stop that succeeds is a flush as well, unless the array has failed.
  const Ledger::Tick flush = stage_.site.ledger.BeginFlush();
  if (co_await Do("stop", stack_.Stop()) && Observe() &&
      !array().Status().failed) {
    stage_.site.ledger.EndFlush(flush);
    if (array().Status().journal.lost.empty()) roster().Stopped();
  }
}

bool Operator::IsFair(Sectors sectors, const absl::Status& error) const {
  if (troubled_ || error.code() == expected_error_ || roster().redundancy() < 0)
    return true;
  // What is missing cannot be had from parity that may be wrong.
  if (roster().had_faults() && roster().missing() > 0 &&
      array().Status().sync.resync_pending) {
    return true;
  }
  return IsLostWithJournal(sectors) ||
         std::ranges::any_of(stage_.site.unreadable, [&](Sectors page) {
           return page.Overlaps(sectors);
         });
}

bool Operator::IsLostWithJournal(Sectors sectors) const {
  if (roster().trusted_journals() > 0 || !(log_only_data_ || limit_raised_))
    return false;
  const raid::ArrayStatus status = array().Status();
  // The list of what is lost is complete only once the journal has been let go
  // and nothing is left in its log.
  if (roster().had_faults() &&
      status.journal.dirty_bytes + status.journal.replay_bytes > 0) {
    return true;
  }
  const bool failing =
      std::ranges::any_of(roster().drives(), [&](const Drive& drive) {
        const raid::DeviceStatus* device = FindDevice(status, drive);
        return drive.disk.faults().fired && device != nullptr &&
               device->role == raid::DeviceRole::kJournal;
      });
  return failing ||
         std::ranges::any_of(status.journal.lost, [&](raid::ByteRange range) {
           return sectors.Overlaps({range.offset / io::kSectorSize,
                                    range.length / io::kSectorSize});
         });
}

}  // namespace nbdraid::crashtest
