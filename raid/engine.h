#ifndef NBDRAID_RAID_ENGINE_H_
#define NBDRAID_RAID_ENGINE_H_

#include <functional>
#include <string>

#include "io/block_device.h"
#include "io/loop.h"
#include "io/sync.h"
#include "raid/assembly/assembled_array.h"
#include "raid/datapath/clean_reader.h"
#include "raid/datapath/committer.h"
#include "raid/datapath/intent_sweeper.h"
#include "raid/datapath/member_reader.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/page_reader.h"
#include "raid/datapath/parity_maker.h"
#include "raid/datapath/read_errors.h"
#include "raid/datapath/replayer.h"
#include "raid/datapath/row_loader.h"
#include "raid/datapath/row_logger.h"
#include "raid/datapath/row_writer.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/datapath/space_recorder.h"
#include "raid/datapath/unlogged_zeroer.h"
#include "raid/datapath/write_intent.h"
#include "raid/datapath/write_through.h"
#include "raid/datapath/zero_finder.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/journal_halt.h"
#include "raid/log/log_budget.h"
#include "raid/log/pending_rows.h"
#include "raid/requests/extent_requests.h"
#include "raid/requests/flush_requests.h"
#include "raid/requests/read_requests.h"
#include "raid/requests/stripe_freer.h"
#include "raid/requests/stripe_zeroer.h"
#include "raid/requests/write_gate.h"
#include "raid/requests/write_requests.h"
#include "raid/requests/write_router.h"
#include "raid/requests/zero_requests.h"
#include "raid/state/activity.h"
#include "raid/state/array_locks.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/run_state.h"
#include "raid/state/stripe_cache.h"
#include "raid/state/sync_marks.h"
#include "raid/state/tuning.h"
#include "raid/stripe/address_map.h"
#include "raid/sync/rebuilder.h"
#include "raid/sync/row_checker.h"
#include "raid/sync/row_retrier.h"
#include "raid/sync/row_sync.h"
#include "raid/sync/scrubber.h"
#include "raid/sync/sync_progress.h"
#include "raid/sync/sync_schedule.h"
#include "raid/sync/sync_walker.h"
#include "raid/sync/syncer.h"
#include "raid/writeback/admission.h"
#include "raid/writeback/checkpointer.h"
#include "raid/writeback/drain_demand.h"
#include "raid/writeback/drain_planner.h"
#include "raid/writeback/drain_writer.h"
#include "raid/writeback/drainer.h"
#include "raid/writeback/reclaimer.h"
#include "raid/writeback/write_back.h"

namespace nbdraid::raid {

// The parts of a running array, room by room, each built on those before it. It
// has no logic of its own, and only the commands in this folder see it whole.
struct Engine {
  // It has written nothing, and does not run yet: see lifecycle.h.
  Engine(io::Loop& loop, const AssembledArray& array,
         std::function<void(const std::string&)> notice);
  ~Engine();

  // state/
  const AddressMap map;
  Tuning tuning;
  const Environment env;
  SyncMarks marks;
  FreeSpace space{env, marks};
  DeviceTable table;
  MetadataWriter metadata;
  RunState run{env, table};
  ArrayLocks locks{env};
  Activity activity;
  StripeCache cache;

  // log/
  Journal journal{env, run, table, metadata};
  DirtyPages dirty{env, activity.counters, journal, cache};
  PendingRows pending{env, journal};
  LogBudget budget{env, run, journal, dirty};
  JournalHalt halt{env, table, journal, dirty, pending};

  // datapath/
  ReadErrors errors{env, table, journal, halt};
  MemberWriter member_writer{env,     table,         metadata,
                             pending, errors.rows(), space.windows()};
  SpaceRecorder recorder{env, table, marks, metadata, space, member_writer};
  MemberReader member_reader{env,     run,    table,        marks,
                             pending, errors, member_writer};
  ZeroFinder zero_finder{table, marks, pending};
  WriteIntent intent{env, table, marks, metadata};
  IntentSweeper sweeper{env, run, journal, pending, member_writer, intent};
  RowLoader row_loader{env, journal, halt, cache, dirty, member_reader};
  ParityMaker parity{env, activity.counters, table, marks, errors};
  RowLogger row_logger{env, journal, budget};
  RowWriter row_writer{env,     run,           row_logger,     intent,
                       pending, member_writer, space.windows()};
  Committer committer{locks, cache, dirty, row_loader, parity, row_writer};
  Replayer replayer{marks,  journal,       dirty,     pending,
                    errors, member_reader, row_writer};
  WriteThrough write_through{env,    locks,     activity, journal,
                             budget, committer, space};
  CleanReader clean_reader{env, locks, table, pending, dirty, member_reader};
  PageReader page_reader{env,   locks, activity,    table,
                         cache, dirty, clean_reader};
  RowZeroer row_zeroer{env, locks, table, marks, cache, dirty, member_writer};
  UnloggedZeroer unlogged_zeroer{marks,         metadata, pending,
                                 member_writer, intent,   row_zeroer};

  // writeback/
  DrainDemand demand{env, run, journal, halt, dirty, pending};
  DrainPlanner planner{env, activity, journal, budget, dirty, pending, demand};
  DrainWriter drain_writer{env,   locks,     journal, halt,
                           dirty, committer, replayer};
  Drainer drainer{env, run, halt, demand, planner, drain_writer};
  Admission admission{env,   run,    activity.counters, journal,
                      dirty, demand, planner.policy()};
  WriteBack write_back{env,   locks,     journal,         budget,
                       dirty, admission, planner.picker()};
  Reclaimer reclaimer{env, run, journal, budget, recorder};
  Checkpointer checkpointer{run, journal, demand, reclaimer, member_writer};

  // requests/
  WriteGate gate{env, run, locks, activity, journal, halt, marks};
  FlushRequests flushes{env,           run,  journal,
                        member_writer, gate, space.windows()};
  ReadRequests reads{env, run, activity, page_reader};
  WriteRouter router{env, journal, space, write_through, write_back};
  WriteRequests writes{activity.counters, gate, demand, reads, router, flushes};
  ExtentRequests extents{env, run, locks, dirty, zero_finder};
  StripeZeroer stripe_zeroer{env,    table,     journal,        gate,
                             demand, reclaimer, unlogged_zeroer};
  StripeFreer freer{env, journal, budget, space, gate, demand, recorder};
  ZeroRequests zeroes{env,    freer,         demand, extents,
                      writes, stripe_zeroer, flushes};

  // sync/
  SyncSchedule schedule{env, run, table, marks, metadata, space};
  Rebuilder rebuilder{table, journal, errors, member_reader, member_writer};
  RowChecker checker{env, table, marks, journal};
  Scrubber scrubber{table,         cache,         journal, errors,
                    member_reader, member_writer, checker};
  RowSync row_sync{env,           locks,     marks,   zero_finder,
                   member_writer, rebuilder, scrubber};
  RowRetrier retrier{env, table, errors, schedule, row_sync};
  SyncProgress progress{table,    marks,        metadata, journal,
                        recorder, checkpointer, scrubber};
  SyncWalker walker{env,      activity, zero_finder, schedule,
                    row_sync, retrier,  progress};
  Syncer syncer{env, run, marks, schedule, walker, retrier, checker};

  // The commands' own.
  io::DeviceInfo info;
  io::TaskGroup background{env.loop};
  io::Semaphore administration{env.loop, 1};  // One command at a time.
  bool prepared = false;  // What assembly found has been made safe to write on.
  bool journal_lost = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ENGINE_H_
