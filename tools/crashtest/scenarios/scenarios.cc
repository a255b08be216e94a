#include "tools/crashtest/scenarios/scenarios.h"

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "tools/crashtest/scenarios/bad_sectors.h"
#include "tools/crashtest/scenarios/damaged_log.h"
#include "tools/crashtest/scenarios/doubles.h"
#include "tools/crashtest/scenarios/dropouts.h"
#include "tools/crashtest/scenarios/old_content.h"
#include "tools/crashtest/scenarios/read_errors.h"
#include "tools/crashtest/scenarios/restore.h"
#include "tools/crashtest/scenarios/rot.h"

namespace nbdraid::crashtest {
namespace {

bool Any(const ArrayConfiguration& /*config*/) { return true; }
bool IsRaid(const ArrayConfiguration& config) { return !config.plain(); }
bool HasJournal(const ArrayConfiguration& config) {
  return config.journals > 0;
}

bool IsRaid6(const ArrayConfiguration& config) {
  return config.geometry.level == raid::Level::kRaid6;
}

bool RunsOnHalf(const ArrayConfiguration& config) {
  return config.geometry.members == 2 * config.geometry.parity_members();
}

bool HasDataFirst(const ArrayConfiguration& config) {
  return IsRaid(config) && config.metadata == raid::Metadata::k10;
}

constexpr std::array kScenarios{
    Scenario{"read-errors", 12, Any, PassingReadErrors},
    Scenario{"bad-sectors", 3, IsRaid, BadSectors},
    Scenario{"member-returns", 2, IsRaid, MemberReturns},
    Scenario{"members-return", 4, IsRaid, MembersReturn},
    Scenario{"journal-returns", 4, HasJournal, JournalReturns},
    Scenario{"late-device", 1, IsRaid, LateDevice},
    Scenario{"unreadable-log", 2, HasJournal, UnreadableLog},
    Scenario{"bad-log-sector", 2, HasJournal, BadLogSector},
    Scenario{"rot", 4, IsRaid6, Rot},
    Scenario{"old-copy", 3, Any, OldCopy},
    Scenario{"alias", 1, IsRaid, Alias},
    Scenario{"halves", 2, RunsOnHalf, Halves},
    Scenario{"stranger", 1, IsRaid, Stranger},
    Scenario{"created-over", 1, IsRaid, CreatedOver},
    Scenario{"inner-superblock", 1, HasDataFirst, InnerSuperblock},
};

bool IsAtRisk(Machine& machine) {
  const Promise promise = machine.drive_table.promise();
  return promise.may_refuse || promise.forced_already ||
         machine.needs_rewrite || machine.needs_repair ||
         !machine.unreadable.empty() ||
         std::ranges::count(machine.drive_table.drives(), DriveState::kLeaving,
                            &Drive::state) > 0;
}

}  // namespace

std::span<const Scenario> Scenarios() { return kScenarios; }

const Scenario& DrawScenario(const ArrayConfiguration& config,
                             io::RandomSource& random) {
  std::vector<const Scenario*> tickets;
  for (const Scenario& scenario : kScenarios) {
    if (scenario.fits(config))
      tickets.insert(tickets.end(), scenario.weight, &scenario);
  }
  return *random.Pick(tickets);
}

io::Task<> RunScenario(const Scenario& scenario, io::Loop& loop,
                       io::RandomSource& random, Report& report,
                       Machine machine) {
  if (IsAtRisk(machine)) co_return;
  std::erase_if(machine.drive_table.drives(),
                [](const Drive& drive) { return drive.away; });
  report.Trace("--- scenario %s", scenario.name);
  Report aside = report.Aside();
  ScenarioRunner runner{loop, random, aside, std::move(machine)};
  co_await scenario.play(runner);
  co_await CheckRecoverable(runner);
  if (aside.failure())
    report.Fail("in scenario %s: %s", scenario.name, *aside.failure());
}

}  // namespace nbdraid::crashtest
