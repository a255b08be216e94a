#include "tools/crashtest/probe.h"

#include <memory>
#include <string>
#include <utility>

#include "raid/start.h"
#include "tools/crashtest/operator.h"

namespace nbdraid::crashtest {
namespace {

constexpr size_t kMostMembersProbed = 6;

Event EventOf(const Roster& roster, int journals_lost) {
  if (journals_lost > 0) {
    return roster.trusted_journals() > 0 ? Event::kLostMirrorChecked
                                         : Event::kLostJournalChecked;
  }
  if (roster.missing() == 0) return Event::kWholeChecked;
  return roster.missing() == 1 ? Event::kOneLostChecked
                               : Event::kTwoLostChecked;
}

}  // namespace

std::vector<Probe> ListProbes(Site& site, bool members_only, Dice& dice) {
  std::vector<size_t> members;
  std::vector<Probe> probes;
  const std::deque<Drive>& drives = site.roster.drives();
  for (size_t i = 0; i < drives.size(); ++i) {
    if (!drives[i].trusted()) continue;
    if (drives[i].use == Use::kMember) members.push_back(i);
    if (drives[i].use == Use::kJournal && !members_only)
      probes.push_back({.lost = {i}});
  }
  dice.Shuffle(members);
  members.resize(std::min(members.size(), kMostMembersProbed));
  const int redundancy = site.needs_repair ? 0 : site.roster.redundancy();
  for (size_t first = 0; first < members.size() && redundancy >= 1; ++first) {
    probes.push_back({.lost = {members[first]}});
    for (size_t second = 0; second < first && redundancy >= 2; ++second) {
      probes.push_back({.lost = {members[first], members[second]}});
    }
  }
  if (!members_only) probes.emplace_back();
  for (Probe& probe : probes) {
    probe.mode = {.read_only = !members_only && dice.OneIn(4),
                  .excuse_nothing = members_only};
  }
  return probes;
}

io::Task<> RunProbe(io::Loop& loop, Dice& dice, Report& report, Site site,
                    Probe probe) {
  std::string lost;
  int journals_lost = 0;
  for (const size_t place : probe.lost) {
    Drive& drive = site.roster.drives()[place];
    site.roster.Lose(drive);
    lost += " " + drive.disk.info().name;
    journals_lost += drive.use == Use::kJournal ? 1 : 0;
  }
  const std::string title = lost.empty() ? "a copy" : "a copy without" + lost;
  report.Trace("--- %s", title);
  const Event event = EventOf(site.roster, journals_lost);

  Report aside = report.Aside();
  Boot boot(loop, dice, aside, {.read_only = probe.mode.read_only});
  const Stage stage{loop, dice, aside, boot, site};
  if (const std::unique_ptr<tools::Stack> stack =
          co_await Start(stage, probe.mode)) {
    Operator owner(stage, *stack);
    co_await owner.client().ReadAll();
    if (!probe.mode.read_only && dice.OneIn(2) && co_await owner.Drain())
      co_await owner.client().ReadAll();
    if (!dice.OneIn(8)) boot.Cut();
    co_await owner.Stop();
  }
  if (aside.failure()) report.Fail("on %s: %s", title, *aside.failure());
  report.Count(event);
  report.Count(Event::kReadOnlyChecked, probe.mode.read_only);
}

io::Task<> SurveyLog(io::Loop& loop, Dice& dice, Report& report, Disk journal) {
  Boot boot(loop, dice, report,
            {.slowest_microseconds = 1, .read_only = true, .traced = false});
  const absl::StatusOr<raid::JournalReport> log =
      co_await raid::ExamineJournal(loop, boot.Attach(journal));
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
