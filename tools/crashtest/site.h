#ifndef NBDRAID_TOOLS_CRASHTEST_SITE_H_
#define NBDRAID_TOOLS_CRASHTEST_SITE_H_

#include <memory>
#include <optional>
#include <vector>

#include "io/loop.h"
#include "io/task.h"
#include "tools/crashtest/boot.h"
#include "tools/crashtest/client.h"
#include "tools/crashtest/dice.h"
#include "tools/crashtest/ledger.h"
#include "tools/crashtest/report.h"
#include "tools/crashtest/roster.h"
#include "tools/crashtest/shape.h"
#include "tools/stack/stack.h"
#include "tools/stack/volume_record.h"

namespace nbdraid::crashtest {

// All that outlives a cut. A copy can go a way of its own.
struct Site {
  Site(const Shape& array_shape, Defects defects, Dice& dice);

  // Does to the disks and the ledger what a kill or a power cut does.
  void Crash(bool kill, Dice& dice, Report& report);
  // What a failed flush gave up is as good as lost, power cut or not.
  bool CanBeKilled();

  Shape shape;
  Roster roster;
  Ledger ledger;
  tools::VolumeRecord volume_record;
  // If set, the array is created with this UUID, over whatever its disks hold.
  std::optional<raid::Uuid> uuid;
  bool created = false;
  bool killed = false;  // By the latest cut.
  // The ledger excuses damage, which the next load is to overwrite.
  bool needs_rewrite = false;
  // A block of parity has been spoilt, and no repair has ended since.
  bool needs_repair = false;
  // Pages that a bad sector may have cost, with no redundancy left.
  std::vector<Sectors> unreadable;
};

// One boot of a site.
struct Stage {
  Client::Context client_context() const {
    return {loop, dice, report, boot, site.ledger};
  }

  io::Loop& loop;
  Dice& dice;
  Report& report;
  Boot& boot;
  Site& site;
};

struct StartMode {
  bool read_only = false;
  // Forces what is refused, and excuses nothing. It shows the write hole.
  bool excuse_nothing = false;
  // It may be refused, and is then not forced.
  bool tentative = false;
  // It may need force, though the roster knows of no cause.
  bool may_need_force = false;
  // Whatever journal has dropped out is offered again, so force loses no data.
  bool journal_is_back = false;
};

// Creates or assembles the array as its owner would, with force only after a
// refusal, and holds it to the roster's promise. Null after a cut or a failure.
// The caller must stop what it gets.
io::Task<std::unique_ptr<tools::Stack>> Start(Stage stage, StartMode mode);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SITE_H_
