#include "tools/crashtest/session.h"

#include <algorithm>
#include <memory>

#include "cache/settings.h"
#include "io/sync.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

constexpr uint64_t kLargeZero = 4 * io::kMiB;

cache::Settings DrawCacheSettings(Dice& dice) {
  using cache::Mode;
  using cache::Replacement;
  return {
      .mode = dice.Pick({Mode::kWriteThrough, Mode::kWriteThrough,
                         Mode::kWriteAround, Mode::kNone}),
      .replacement = dice.Pick({Replacement::kLru, Replacement::kFifo,
                                Replacement::kRandom, Replacement::kS3Fifo}),
      .sequential_cutoff = dice.Pick<uint64_t>({0, 0, 32 * io::kKiB}),
      .readahead = dice.Pick<uint64_t>({0, 0, 16 * io::kKiB}),
      .discard = dice.OneIn(2),
      .congested_read_threshold = absl::Milliseconds(dice.Pick({0, 0, 2})),
      .congested_write_threshold = absl::Milliseconds(dice.Pick({0, 0, 20})),
  };
}

}  // namespace

Task<bool> Session::Run() {
  stage_.boot.OnCut([this] { NoteCut(); });
  aim_ = DrawAim();
  Enter(Phase::kStart, 10 * stage_.site.roster.drives().size());
  const std::unique_ptr<tools::Stack> stack = co_await Start(stage_, {});
  if (stack == nullptr) {
    stage_.boot.Cut();
    co_return false;
  }
  Operator owner(stage_, *stack);
  owner_ = &owner;
  co_await Exercise(owner);
  if (aim_ != Phase::kStop && aim_ != Phase::kEnd) stage_.boot.Cut();
  Enter(Phase::kStop, 40);
  co_await owner.Stop();
  const bool finished = stage_.boot.on();
  phase_ = Phase::kEnd;
  stage_.boot.Cut();
  owner_ = nullptr;
  co_return finished;
}

Session::Phase Session::DrawAim() const {
  Dice& dice = stage_.dice;
  if (options_.script == Script::kCheck) return Phase::kEnd;
  if (options_.after_cut_in_start && dice.OneIn(2)) return Phase::kStart;
  if (dice.Percent(stage_.site.created ? 8 : 40)) return Phase::kStart;
  if (dice.Percent(12)) return Phase::kReplay;
  if (dice.Percent(10)) return dice.OneIn(4) ? Phase::kEnd : Phase::kStop;
  return options_.with_stories && dice.Percent(45) ? Phase::kStory
                                                   : Phase::kLoad;
}

void Session::Enter(Phase phase, uint64_t expected_requests) {
  phase_ = phase;
  if (phase != aim_) return;
  Dice& dice = stage_.dice;
  stage_.boot.CutAfter(dice.OneIn(3) ? dice.Skewed(expected_requests)
                                     : dice.Between(1, expected_requests));
}

Task<> Session::Exercise(Operator& owner) {
  Dice& dice = stage_.dice;
  const bool checking = options_.script == Script::kCheck;
  Enter(Phase::kReplay, 40);
  if (dice.OneIn(2)) co_await Tune(owner);
  if (checking || dice.Percent(70)) {
    co_await owner.client().ReadAll();
    stage_.report.Count(Event::kWholeChecked,
                        stage_.boot.on() && owner.roster().missing() == 0);
  }
  if (checking || aim_ == Phase::kReplay || dice.OneIn(10))
    co_await owner.CheckParity();
  if (checking) co_return co_await owner.client().ReadAll();
  if (stage_.site.needs_rewrite) {
    co_await owner.client().WriteAll();
    stage_.site.needs_rewrite = !stage_.boot.on();
  }
  const Shape& shape = stage_.site.shape;
  if (shape.plain() && shape.journals > 0 &&
      owner.roster().trusted_journals() == 0 && stage_.boot.on()) {
    co_await AddJournal(owner);
  }
  co_await Tune(owner);
  co_await Serve(owner);
}

Task<> Session::Tune(Operator& owner) const {
  owner.stack().cache().Configure(DrawCacheSettings(stage_.dice));
  co_await owner.Configure(
      DrawSettings(stage_.dice, owner.roster().trusted_journals() > 0));
}

Task<> Session::Serve(Operator& owner) {
  const bool heavy = !options_.brief && stage_.dice.OneIn(150);
  const Load load = DrawLoad(heavy);
  if (heavy && stage_.dice.OneIn(2)) {
    // The log then fills up while its tail is on the move.
    for (Drive* journal :
         owner.roster().Select(Use::kJournal, Standing::kTrusted)) {
      journal->disk.faults().slow_superblock = true;
    }
  }
  Enter(Phase::kLoad, load.requests * (heavy ? 20 : 5));
  io::TaskGroup story(stage_.loop);
  if (aim_ == Phase::kStory || (options_.with_stories && stage_.dice.OneIn(10)))
    story.Spawn(Tell(owner));
  co_await owner.client().Run(load);
  if (story.size() > 0) co_await owner.client().Run(DrawLoad(false));
  (co_await story.Join()).IgnoreError();
  if (story_) co_await owner.client().Run(DrawLoad(false));
  // Timers get their turn.
  if (stage_.dice.OneIn(4)) co_await owner.Pause(absl::Seconds(60));
}

Task<> Session::Tell(Operator& owner) {
  if (!co_await owner.Pause(absl::Milliseconds(20)) || !owner.Observe())
    co_return;
  if (owner.roster().had_faults()) co_return;
  const Story& story = DrawStory(owner, /*with_faults=*/!options_.brief);
  story_ = story.event;
  Enter(Phase::kStory, stage_.dice.Pick<uint64_t>({30, 150, 500}));
  co_await story.play(owner);
}

Load Session::DrawLoad(bool heavy) const {
  const Shape& shape = stage_.site.shape;
  Load load = Load::Draw(stage_.dice, shape.stripe_sectors());
  if (options_.brief) load.requests = std::min<uint64_t>(load.requests, 4);
  if (shape.geometry.array_bytes() > kLargeZero && stage_.dice.OneIn(2))
    load.zeros = 60;
  if (heavy) {
    // Enough to fill the log.
    load.longest =
        std::min(shape.sectors() / 2, 256 * io::kKiB / io::kSectorSize);
    load.requests = shape.journal_bytes * 3 / 2 /
                    (std::max(load.longest, load.unit) * io::kSectorSize);
    load.always_longest = true;
    load.pauses = false;
    load.zeros = load.reads = 0;
  }
  return load;
}

void Session::NoteCut() {
  cut_in_ = phase_;
  if (owner_ != nullptr && phase_ != Phase::kEnd) owner_->Observe();
  if (options_.script == Script::kCheck && phase_ == Phase::kEnd) return;
  Report& report = stage_.report;
  if (phase_ == Phase::kStart) {
    report.Count(stage_.site.created ? Event::kInRecovery : Event::kInCreate);
    report.Count(Event::kInRepeatedRecovery,
                 stage_.site.created && options_.after_cut_in_start);
  }
  report.Count(Event::kInStop, phase_ == Phase::kStop);
  if (story_) report.Count(*story_);
  if (owner_ != nullptr && phase_ != Phase::kEnd) CountState(*owner_);
}

void Session::CountState(Operator& owner) const {
  Report& report = stage_.report;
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
  const Disk* labelled = stage_.boot.sole_superblock_writer();
  report.Count(
      Event::kInReclaim,
      std::ranges::any_of(owner.roster().drives(), [&](const Drive& drive) {
        return &drive.disk == labelled && drive.use == Use::kJournal && !story_;
      }));
  report.Count(Event::kInReplay, status.journal.replay_bytes > 0);
  report.Count(Event::kLogOnlyPages, status.journal.dirty_bytes > memory);
  report.Count(Event::kSmallestCache,
               settings.stripe_cache_rows == raid::kMinStripeCacheRows);
  report.Count(Event::kDegraded, status.degraded > 0);
  report.Count(Event::kBitmap,
               status.policy == raid::ConsistencyPolicy::kBitmap);
  report.Count(Event::kMirroredJournal, owner.roster().trusted_journals() > 1);
  report.Count(Event::kCached, owner.stack().cache().Status().working());
  report.Count(Event::kInZero, owner.client().longest_zeroing() > 0);
  report.Count(Event::kInLargeZero,
               owner.client().longest_zeroing() > kLargeZero);
  report.Count(Event::kInResync,
               status.sync.action == raid::SyncAction::kResync);
  report.Count(Event::kInRebuild,
               status.sync.action == raid::SyncAction::kRecover);
}

}  // namespace nbdraid::crashtest
