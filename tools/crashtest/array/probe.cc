#include "tools/crashtest/array/probe.h"

#include <memory>
#include <string>
#include <utility>

#include "raid/start.h"
#include "tools/crashtest/array/operator.h"

namespace nbdraid::crashtest {
namespace {

constexpr size_t kMostMembersProbed = 6;

Event EventOf(const DriveTable& drive_table, int journals_lost) {
  if (journals_lost > 0) {
    return drive_table.trusted_journals() > 0 ? Event::kLostMirrorChecked
                                              : Event::kLostJournalChecked;
  }
  if (drive_table.missing() == 0) return Event::kWholeChecked;
  return drive_table.missing() == 1 ? Event::kOneLostChecked
                                    : Event::kTwoLostChecked;
}

}  // namespace

std::vector<Probe> ListProbes(Machine& machine, bool members_only,
                              io::RandomSource& random) {
  std::vector<size_t> members;
  std::vector<Probe> probes;
  const std::deque<Drive>& drives = machine.drive_table.drives();
  for (size_t i = 0; i < drives.size(); ++i) {
    if (!drives[i].trusted()) continue;
    if (drives[i].role == DriveRole::kMember) members.push_back(i);
    if (drives[i].role == DriveRole::kJournal && !members_only)
      probes.push_back({.lost = {i}});
  }
  random.Shuffle(members);
  members.resize(std::min(members.size(), kMostMembersProbed));
  const int redundancy =
      machine.needs_repair ? 0 : machine.drive_table.redundancy();
  for (size_t first = 0; first < members.size() && redundancy >= 1; ++first) {
    probes.push_back({.lost = {members[first]}});
    for (size_t second = 0; second < first && redundancy >= 2; ++second) {
      probes.push_back({.lost = {members[first], members[second]}});
    }
  }
  if (!members_only) probes.emplace_back();
  for (Probe& probe : probes) {
    probe.mode = {.read_only = !members_only && random.OneIn(4),
                  .excuse_nothing = members_only};
  }
  return probes;
}

io::Task<> RunProbe(io::Loop& loop, io::RandomSource& random, Report& report,
                    Machine machine, Probe probe) {
  std::string lost;
  int journals_lost = 0;
  for (const size_t place : probe.lost) {
    Drive& drive = machine.drive_table.drives()[place];
    machine.drive_table.Lose(drive);
    lost += " " + drive.disk.info().name;
    journals_lost += drive.role == DriveRole::kJournal ? 1 : 0;
  }
  const std::string title = lost.empty() ? "a copy" : "a copy without" + lost;
  report.Trace("--- %s", title);
  const Event event = EventOf(machine.drive_table, journals_lost);

  Report aside = report.Aside();
  ServerRun server_run(loop, random, aside,
                       {.read_only = probe.mode.read_only});
  const RunContext context{loop, random, aside, server_run, machine};
  if (const std::unique_ptr<tools::Stack> stack =
          co_await Start(context, probe.mode)) {
    Operator owner(context, *stack);
    co_await owner.client().ReadAll();
    if (!probe.mode.read_only && random.OneIn(2) && co_await owner.Drain())
      co_await owner.client().ReadAll();
    if (!random.OneIn(8)) server_run.Cut();
    co_await owner.Stop();
  }
  if (aside.failure()) report.Fail("on %s: %s", title, *aside.failure());
  report.Count(event);
  report.Count(Event::kReadOnlyChecked, probe.mode.read_only);
}

io::Task<> SurveyLog(io::Loop& loop, io::RandomSource& random, Report& report,
                     io::SimulatedDisk journal) {
  ServerRun server_run(
      loop, random, report,
      {.slowest_microseconds = 1, .read_only = true, .traced = false});
  const absl::StatusOr<raid::JournalReport> log =
      co_await raid::ExamineJournal(loop, server_run.Attach(journal));
  if (!log.ok()) {
    report.Fail("%s", log.status().ToString());
    co_return;
  }
  report.Trace("%s: tail %d, %d records, %d rows with parity, %d without%s",
               journal.info().name, log->tail_sector, log->records,
               log->rows_with_parity, log->data_only_rows,
               log->torn_record ? ", torn" : "");
  report.Count(Event::kTornRecord, log->torn_record);
  report.Count(Event::kDataOnlyRows, log->data_only_rows > 0);
  report.Count(
      Event::kWrappedLog,
      log->tail_sector * io::kSectorSize + log->used_bytes > log->size_bytes);
  report.Count(Event::kLongLog, log->used_bytes >= log->size_bytes / 4);
}

}  // namespace nbdraid::crashtest
