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

bool Any(const Shape& /*shape*/) { return true; }
bool IsRaid(const Shape& shape) { return !shape.plain(); }
bool HasJournal(const Shape& shape) { return shape.journals > 0; }

bool IsRaid6(const Shape& shape) {
  return shape.geometry.level == raid::Level::kRaid6;
}

bool RunsOnHalf(const Shape& shape) {
  return shape.geometry.members == 2 * shape.geometry.parity_members();
}

bool HasDataFirst(const Shape& shape) {
  return IsRaid(shape) && shape.metadata == raid::Metadata::k10;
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

bool IsAtRisk(Site& site) {
  const Promise promise = site.roster.promise();
  return promise.may_refuse || promise.forced_already || site.needs_rewrite ||
         site.needs_repair || !site.unreadable.empty() ||
         std::ranges::count(site.roster.drives(), Standing::kLeaving,
                            &Drive::standing) > 0;
}

}  // namespace

std::span<const Scenario> Scenarios() { return kScenarios; }

const Scenario& DrawScenario(const Shape& shape, Dice& dice) {
  std::vector<const Scenario*> tickets;
  for (const Scenario& scenario : kScenarios) {
    if (scenario.fits(shape))
      tickets.insert(tickets.end(), scenario.weight, &scenario);
  }
  return *dice.Pick(tickets);
}

io::Task<> RunScenario(const Scenario& scenario, io::Loop& loop, Dice& dice,
                       Report& report, Site site) {
  if (IsAtRisk(site)) co_return;
  std::erase_if(site.roster.drives(),
                [](const Drive& drive) { return drive.away; });
  report.Trace("--- scenario %s", scenario.name);
  Report aside = report.Aside();
  Scene scene{loop, dice, aside, std::move(site)};
  co_await scenario.play(scene);
  co_await CheckRecoverable(scene);
  if (aside.failure())
    report.Fail("in scenario %s: %s", scenario.name, *aside.failure());
}

}  // namespace nbdraid::crashtest
