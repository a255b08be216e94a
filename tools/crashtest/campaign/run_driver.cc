#include "tools/crashtest/campaign/run_driver.h"

#include <algorithm>
#include <memory>

#include "cache/settings.h"
#include "io/sync.h"
#include "tools/crashtest/array/incidents.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

constexpr uint64_t kLargeZero = 4 * io::kMiB;

cache::Settings DrawCacheSettings(io::RandomSource& random) {
  using cache::Mode;
  using cache::Replacement;
  return {
      .mode = random.Pick({Mode::kWriteThrough, Mode::kWriteThrough,
                           Mode::kWriteAround, Mode::kNone}),
      .replacement = random.Pick({Replacement::kLru, Replacement::kFifo,
                                  Replacement::kRandom, Replacement::kS3Fifo}),
      .sequential_cutoff = random.Pick<uint64_t>({0, 0, 32 * io::kKiB}),
      .readahead = random.Pick<uint64_t>({0, 0, 16 * io::kKiB}),
      .discard = random.OneIn(2),
      .congested_read_threshold = absl::Milliseconds(random.Pick({0, 0, 2})),
      .congested_write_threshold = absl::Milliseconds(random.Pick({0, 0, 20})),
  };
}

}  // namespace

Task<bool> RunDriver::Run() {
  context_.server_run.OnCut([this] { NoteCut(); });
  aim_ = DrawAim();
  Enter(Phase::kStart, 10 * context_.machine.drive_table.drives().size());
  const std::unique_ptr<tools::Stack> stack = co_await Start(context_, {});
  if (stack == nullptr) {
    context_.server_run.Cut();
    co_return false;
  }
  Operator owner(context_, *stack);
  owner_ = &owner;
  co_await Exercise(owner);
  if (aim_ != Phase::kStop && aim_ != Phase::kEnd) context_.server_run.Cut();
  Enter(Phase::kStop, 40);
  co_await owner.Stop();
  const bool finished = context_.server_run.on();
  phase_ = Phase::kEnd;
  context_.server_run.Cut();
  owner_ = nullptr;
  co_return finished;
}

RunDriver::Phase RunDriver::DrawAim() const {
  io::RandomSource& random = context_.random;
  if (options_.script == Script::kCheck) return Phase::kEnd;
  if (options_.after_cut_in_start && random.OneIn(2)) return Phase::kStart;
  if (random.Percent(context_.machine.created ? 8 : 40)) return Phase::kStart;
  if (random.Percent(12)) return Phase::kReplay;
  if (random.Percent(10)) return random.OneIn(4) ? Phase::kEnd : Phase::kStop;
  return options_.with_incidents && random.Percent(45) ? Phase::kIncident
                                                       : Phase::kLoad;
}

void RunDriver::Enter(Phase phase, uint64_t expected_requests) {
  phase_ = phase;
  if (phase != aim_) return;
  io::RandomSource& random = context_.random;
  context_.server_run.CutAfter(random.OneIn(3)
                                   ? random.Skewed(expected_requests)
                                   : random.Between(1, expected_requests));
}

Task<> RunDriver::Exercise(Operator& owner) {
  io::RandomSource& random = context_.random;
  const bool checking = options_.script == Script::kCheck;
  Enter(Phase::kReplay, 40);
  if (random.OneIn(2)) co_await Tune(owner);
  if (checking || random.Percent(70)) {
    co_await owner.client().ReadAll();
    context_.report.Count(
        Event::kWholeChecked,
        context_.server_run.on() && owner.drive_table().missing() == 0);
  }
  if (checking || aim_ == Phase::kReplay || random.OneIn(10))
    co_await owner.CheckParity();
  if (checking) co_return co_await owner.client().ReadAll();
  if (context_.machine.needs_rewrite) {
    co_await owner.client().WriteAll();
    context_.machine.needs_rewrite = !context_.server_run.on();
  }
  const ArrayConfiguration& config = context_.machine.config;
  if (config.plain() && config.journals > 0 &&
      owner.drive_table().trusted_journals() == 0 && context_.server_run.on()) {
    co_await AddJournal(owner);
  }
  co_await Tune(owner);
  co_await Serve(owner);
}

Task<> RunDriver::Tune(Operator& owner) const {
  owner.stack().cache().Configure(DrawCacheSettings(context_.random));
  co_await owner.Configure(DrawSettings(
      context_.random, owner.drive_table().trusted_journals() > 0));
}

Task<> RunDriver::Serve(Operator& owner) {
  const bool heavy = !options_.brief && context_.random.OneIn(150);
  const RequestMix load = DrawLoad(heavy);
  if (heavy && context_.random.OneIn(2)) {
    // The log then fills up while its tail is on the move.
    for (Drive* journal : owner.drive_table().Select(DriveRole::kJournal,
                                                     DriveState::kTrusted)) {
      journal->disk.faults().slow_superblock = true;
    }
  }
  Enter(Phase::kLoad, load.requests * (heavy ? 20 : 5));
  io::TaskGroup incident(context_.loop);
  if (aim_ == Phase::kIncident ||
      (options_.with_incidents && context_.random.OneIn(10)))
    incident.Spawn(PlayIncident(owner));
  co_await owner.client().Run(load);
  if (incident.size() > 0) co_await owner.client().Run(DrawLoad(false));
  (co_await incident.Join()).IgnoreError();
  if (incident_) co_await owner.client().Run(DrawLoad(false));
  // Timers get their turn.
  if (context_.random.OneIn(4)) co_await owner.Pause(absl::Seconds(60));
}

Task<> RunDriver::PlayIncident(Operator& owner) {
  if (!co_await owner.Pause(absl::Milliseconds(20)) || !owner.Observe())
    co_return;
  if (owner.drive_table().had_faults()) co_return;
  const Incident& incident =
      DrawIncident(owner, /*with_faults=*/!options_.brief);
  incident_ = incident.event;
  Enter(Phase::kIncident, context_.random.Pick<uint64_t>({30, 150, 500}));
  co_await incident.play(owner);
}

RequestMix RunDriver::DrawLoad(bool heavy) const {
  const ArrayConfiguration& config = context_.machine.config;
  RequestMix load = RequestMix::Draw(context_.random, config.stripe_sectors());
  if (options_.brief) load.requests = std::min<uint64_t>(load.requests, 4);
  if (config.geometry.array_bytes() > kLargeZero && context_.random.OneIn(2))
    load.zeros = 60;
  if (heavy) {
    // Enough to fill the log.
    load.longest =
        std::min(config.sectors() / 2, 256 * io::kKiB / io::kSectorSize);
    load.requests = config.journal_bytes * 3 / 2 /
                    (std::max(load.longest, load.unit) * io::kSectorSize);
    load.always_longest = true;
    load.pauses = false;
    load.zeros = load.reads = 0;
  }
  return load;
}

void RunDriver::NoteCut() {
  cut_in_ = phase_;
  if (owner_ != nullptr && phase_ != Phase::kEnd) owner_->Observe();
  if (options_.script == Script::kCheck && phase_ == Phase::kEnd) return;
  Report& report = context_.report;
  if (phase_ == Phase::kStart) {
    report.Count(context_.machine.created ? Event::kInRecovery
                                          : Event::kInCreate);
    report.Count(Event::kInRepeatedRecovery,
                 context_.machine.created && options_.after_cut_in_start);
  }
  report.Count(Event::kInStop, phase_ == Phase::kStop);
  if (incident_) report.Count(*incident_);
  if (owner_ != nullptr && phase_ != Phase::kEnd) CountState(*owner_);
}

void RunDriver::CountState(Operator& owner) const {
  Report& report = context_.report;
  const raid::ArrayStatus status = owner.array().Status();
  const raid::Settings& settings = owner.array().settings();
  if (status.journal.size_bytes == 0) {
    report.Count(Event::kNoJournal);
  } else {
    report.Count(settings.journal_mode == raid::JournalMode::kWriteBack
                     ? Event::kWriteBack
                     : Event::kWriteThrough);
  }
  const uint64_t memory =
      settings.stripe_cache_rows * status.geometry.members * io::kPageSize;
  const io::SimulatedDisk* labelled =
      context_.server_run.sole_superblock_writer();
  report.Count(Event::kInReclaim,
               std::ranges::any_of(
                   owner.drive_table().drives(), [&](const Drive& drive) {
                     return &drive.disk == labelled &&
                            drive.role == DriveRole::kJournal && !incident_;
                   }));
  report.Count(Event::kInReplay, status.journal.replay_bytes > 0);
  report.Count(Event::kLogOnlyPages, status.journal.dirty_bytes > memory);
  report.Count(Event::kSmallestCache,
               settings.stripe_cache_rows == raid::kMinStripeCacheRows);
  report.Count(Event::kDegraded, status.degraded > 0);
  report.Count(Event::kBitmap,
               status.policy == raid::ConsistencyPolicy::kBitmap);
  report.Count(Event::kMirroredJournal,
               owner.drive_table().trusted_journals() > 1);
  report.Count(Event::kCached, owner.stack().cache().Status().working());
  report.Count(settings.stream_bypass == raid::StreamBypass::kAlways
                   ? Event::kInOverwrite
                   : Event::kInStream,
               status.streaming && status.counters.streamed_rows > 0);
  report.Count(Event::kInBlanking, status.blank_bytes > 0);
  report.Count(Event::kInZero, owner.client().longest_zeroing() > 0);
  report.Count(Event::kInLargeZero,
               owner.client().longest_zeroing() > kLargeZero);
  report.Count(Event::kInResync,
               status.sync.action == raid::SyncAction::kResync);
  report.Count(Event::kInRebuild,
               status.sync.action == raid::SyncAction::kRecover);
}

}  // namespace nbdraid::crashtest
