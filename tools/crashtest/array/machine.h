#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_MACHINE_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_MACHINE_H_

#include <memory>
#include <optional>
#include <vector>

#include "io/loop.h"
#include "io/random_source.h"
#include "io/task.h"
#include "tools/crashtest/array/array_configuration.h"
#include "tools/crashtest/array/drive_table.h"
#include "tools/crashtest/array/saved_settings.h"
#include "tools/crashtest/checker/client.h"
#include "tools/crashtest/checker/content_model.h"
#include "tools/crashtest/simulation/report.h"
#include "tools/crashtest/simulation/server_run.h"
#include "tools/stack/stack.h"
#include "tools/stack/volume_record.h"

namespace nbdraid::crashtest {

// All that outlives a cut. A copy can go a way of its own.
struct Machine {
  Machine(const ArrayConfiguration& array_config, Defects defects,
          io::RandomSource& random);

  // Does to the disks and the content model what a kill or a power cut does.
  void Crash(bool kill, io::RandomSource& random, Report& report);
  // What a failed flush gave up is as good as lost, power cut or not.
  bool CanBeKilled();

  ArrayConfiguration config;
  DriveTable drive_table;
  ContentModel model;
  SavedSettingsModel saved_settings;
  tools::VolumeRecord volume_record;
  // If set, the array is created with this UUID, over whatever its disks hold.
  std::optional<raid::Uuid> uuid;
  bool created = false;
  bool killed = false;  // By the latest cut.
  // The content model excuses damage, which the next load is to overwrite.
  bool needs_rewrite = false;
  // A block of parity has been spoilt, and no repair has ended since.
  bool needs_repair = false;
  // stream_bypass was `always`, and no start that may write has ended since.
  bool overwrote = false;
  // Pages that a bad sector may have cost, with no redundancy left, or that
  // were being overwritten without the log.
  std::vector<Sectors> unreadable;
};

// One run of a machine.
struct RunContext {
  Client::Context client_context() const {
    return {loop, random, report, server_run, machine.model};
  }

  io::Loop& loop;
  io::RandomSource& random;
  Report& report;
  ServerRun& server_run;
  Machine& machine;
};

struct StartMode {
  bool read_only = false;
  // Forces what is refused, and excuses nothing. It shows the write hole.
  bool excuse_nothing = false;
  // It may be refused, and is then not forced.
  bool tentative = false;
  // It may need force, though the drive table knows of no cause.
  bool may_need_force = false;
  // Whatever journal has dropped out is offered again, so force loses no data.
  bool journal_is_back = false;
};

// Creates or assembles the array as its owner would, with force only after a
// refusal, and holds it to the drive table's promise. Null after a cut or a
// failure. The caller must stop what it gets.
io::Task<std::unique_ptr<tools::Stack>> Start(RunContext context,
                                              StartMode mode);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_MACHINE_H_
