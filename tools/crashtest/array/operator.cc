#include "tools/crashtest/array/operator.h"

#include <algorithm>
#include <utility>

#include "absl/time/time.h"

namespace nbdraid::crashtest {

using io::Task;

Operator::Operator(RunContext context, tools::Stack& stack)
    : context_(context),
      stack_(stack),
      client_(context.client_context(), stack.cache(),
              [this](Sectors sectors, const absl::Status& error) {
                return IsFair(sectors, error);
              }) {}

Task<bool> Operator::Do(const char* what, Task<absl::Status> command) {
  if (!context_.server_run.on()) co_return false;
  context_.report.Trace("  owner > %s", what);
  const absl::Status status = co_await command;
  if (!context_.server_run.on()) co_return false;
  context_.report.Trace("  owner < %s %s", what, status.ToString());
  if (!status.ok() && !drive_table().had_faults() &&
      !IsFair({0, context_.machine.model.sectors()}, status)) {
    context_.report.Fail("%s failed for no good reason: %s", what,
                         status.ToString());
  }
  co_return status.ok();
}

Task<bool> Operator::Pause(absl::Duration longest) {
  co_await context_.loop.Sleep(absl::Microseconds(
      context_.random.Skewed(absl::ToInt64Microseconds(longest))));
  co_return context_.server_run.on();
}

bool Operator::Observe() {
  const absl::Status status = drive_table().Observe(array().Status());
  if (!status.ok()) context_.report.Fail("%s", status.message());
  return status.ok();
}

Task<bool> Operator::Configure(raid::Settings settings) {
  if (!context_.server_run.on()) co_return false;
  context_.report.Trace("  owner: %s", ToString(settings));
  ++changes_of_settings_;
  const bool write_back =
      settings.journal_mode == raid::JournalMode::kWriteBack;
  const bool was_write_back =
      array().settings().journal_mode == raid::JournalMode::kWriteBack;
  if (write_back) drive_table().set_members_current(false);
  limit_raised_ |= settings.dirty_limit.has_value();
  if (!co_await Do("set", array().Configure(settings))) co_return false;
  if (was_write_back && !write_back) drive_table().set_members_current(true);
  co_return true;
}

Task<bool> Operator::Drain() {
  const uint64_t changes = changes_of_settings_;
  const bool write_through =
      array().settings().journal_mode == raid::JournalMode::kWriteThrough ||
      array().Status().journal.size_bytes == 0;
  if (!co_await Do("drain", array().Drain())) co_return false;
  log_only_data_ &= drive_table().had_faults();
  if (write_through && changes == changes_of_settings_ &&
      array().Status().journal.lost.empty()) {
    drive_table().set_members_current(true);
  }
  co_return true;
}

Task<bool> Operator::WaitForSync() {
  for (absl::Duration step = absl::Milliseconds(1);; step *= 1.5) {
    co_await context_.loop.Sleep(step);
    if (!context_.server_run.on()) co_return false;
    if (array().Status().sync.action == raid::SyncAction::kIdle)
      co_return Observe();
    if (step > absl::Hours(1)) context_.report.Fail("a sync does not end");
  }
}

Task<> Operator::CheckParity() {
  if (!co_await Drain() || !co_await WaitForSync()) co_return;
  if (drive_table().redundancy() <= 0 || drive_table().missing() > 0 ||
      context_.machine.needs_repair) {
    co_return;
  }
  if (!drive_table().in_sync()) {
    context_.report.Fail("the array is whole and idle, but has not resynced");
  }
  if (!co_await Do("check", array().SetSyncAction(raid::SyncAction::kCheck)) ||
      !co_await WaitForSync()) {
    co_return;
  }
  const raid::SyncStatus sync = array().Status().sync;
  if (sync.mismatch_sectors > 0)
    context_.report.Fail("parity is wrong in %d sectors",
                         sync.mismatch_sectors);
  context_.report.Count(Event::kParityChecked,
                        sync.last_action == raid::SyncAction::kCheck);
}

Task<> Operator::Stop() {
  if (!context_.server_run.on()) {
    (co_await stack_.Stop()).IgnoreError();
    co_return;
  }
  // A stop that succeeds is a flush as well, unless the array has failed.
  const ContentModel::Tick flush = context_.machine.model.BeginFlush();
  if (co_await Do("stop", stack_.Stop()) && Observe() &&
      !array().Status().failed) {
    context_.machine.model.EndFlush(flush);
    if (array().Status().journal.lost.empty()) drive_table().Stopped();
  }
}

bool Operator::IsFair(Sectors sectors, const absl::Status& error) const {
  if (troubled_ || error.code() == expected_error_ ||
      drive_table().redundancy() < 0)
    return true;
  // What is missing cannot be had from parity that may be wrong.
  if (drive_table().had_faults() && drive_table().missing() > 0 &&
      array().Status().sync.resync_pending) {
    return true;
  }
  return IsLostWithJournal(sectors) ||
         std::ranges::any_of(context_.machine.unreadable, [&](Sectors page) {
           return page.Overlaps(sectors);
         });
}

bool Operator::IsLostWithJournal(Sectors sectors) const {
  if (drive_table().trusted_journals() > 0 ||
      !(log_only_data_ || limit_raised_))
    return false;
  const raid::ArrayStatus status = array().Status();
  // The list of what is lost is complete only once the journal has been let go
  // and nothing is left in its log.
  if (drive_table().had_faults() &&
      status.journal.dirty_bytes + status.journal.replay_bytes > 0) {
    return true;
  }
  const bool failing =
      std::ranges::any_of(drive_table().drives(), [&](const Drive& drive) {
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
