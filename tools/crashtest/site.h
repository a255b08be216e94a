#ifndef NBDRAID_TOOLS_CRASHTEST_SITE_H_
#define NBDRAID_TOOLS_CRASHTEST_SITE_H_

#include <memory>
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
#include "tools/volume_ledger.h"
#include "tools/volume_stack.h"

namespace nbdraid::crashtest {

// All that outlives a cut. A copy can go a way of its own.
struct Site {
  Site(const Shape& array_shape, Defects defects, Dice& dice);

  // Does to the disks and the ledger what a kill or a power cut does.
  void Crash(bool kill, Dice& dice, Report& report);

  Shape shape;
  Roster roster;
  Ledger ledger;
  tools::VolumeRecord volume_record;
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
};

// Creates or assembles the array as its owner would, with force only after a
// refusal, and holds it to the roster's promise. Null after a cut or a failure.
// The caller must stop what it gets.
io::Task<std::unique_ptr<tools::Stack>> Start(Stage stage, StartMode mode);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SITE_H_
