#include "raid/recovery.h"

#include <algorithm>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/log_contents.h"
#include "raid/muster.h"
#include "raid/zeroing.h"

namespace nbdraid::raid {
namespace {

using io::Task;
using journal::Position;

constexpr uint64_t kCopyPages = 256;

// Only its mirror shows that a copy ends before what was durable.
uint64_t LostRecords(const journal::Span& span, const journal::Span& mirror) {
  return span.lost_records +
         std::max(mirror.durable_before, span.head.sequence) -
         span.head.sequence;
}

// Each mirror holds all that was durable, so the one that has lost least is the
// log, and of those the one that got furthest. A bad page is read from the
// other.
bool IsBetter(const journal::Span& a, const journal::Span& b) {
  return std::tuple(LostRecords(a, b), b.head.sequence, a.bad_pages) <
         std::tuple(LostRecords(b, a), a.head.sequence, b.bad_pages);
}

Position WhereMirrorsPart(const journal::Span& best,
                          const journal::Span& other) {
  const bool same_start = !other.empty() &&
                          other.tail.position == best.tail.position &&
                          other.tail.sequence == best.tail.sequence;
  if (!same_start) return best.tail.position;
  // Where both are damaged, each may have the only good copy of a page.
  if (best.first_damage) return other.head.position;
  return other.first_damage.value_or(other.head.position);
}

// Writes pages of `source` to every copy. One that is unreadable is left out,
// since another copy may have it.
Task<absl::Status> CopyPages(journal::Ring& ring, journal::Ring::Copy source,
                             Position at, io::Bytes buffer) {
  const absl::Status read = co_await ring.Read(source, at, buffer);
  if (read.ok()) {
    const io::ConstBytes piece = buffer;
    co_return co_await ring.Write(at, {&piece, 1}, io::Durability::kVolatile);
  }
  if (absl::IsUnavailable(read)) co_return About(*source.device, read);
  const uint64_t pages = buffer.size() / io::kPageSize;
  for (uint64_t i = 0; pages > 1 && i < pages; ++i)
    CO_RETURN_IF_ERROR(
        co_await CopyPages(ring, source, at + i, buffer.first(io::kPageSize)));
  co_return absl::OkStatus();
}

Task<absl::Status> LevelMirrors(Engine& engine, Engine::Lag lag) {
  const std::shared_ptr<Log> log = engine.journal.log();
  const io::Buffer buffer = io::Buffer::Zeroed(kCopyPages * io::kPageSize);
  // Filling a mirror's gap must not join it up with a record that only it has.
  const io::ConstBytes blank = buffer.bytes().first(io::kPageSize);
  CO_RETURN_IF_ERROR(co_await log->ring.Write(log->space.head(), {&blank, 1},
                                              io::Durability::kDurable));
  for (Position at = lag.from; at < log->space.head(); at += kCopyPages) {
    const io::Bytes part = buffer.bytes().first(
        std::min(kCopyPages, log->space.head() - at) * io::kPageSize);
    CO_RETURN_IF_ERROR(co_await CopyPages(log->ring, lag.source, at, part));
  }
  CO_RETURN_IF_ERROR(co_await log->ring.Flush());
  co_return co_await engine.recorder.RecordTail(
      log->ring.PageOf(log->space.tail()));
}

// A cut can leave superblocks that disagree on roles or on being clean. Unless
// that is settled, the next assembly may go by another of them.
bool SuperblocksDisagree(const Engine& engine) {
  const Superblock& newest = engine.recorder.newest();
  return std::ranges::any_of(
      engine.roster.components(), [&](const ComponentPtr& one) {
        return one->standing.role != DeviceRole::kSpare &&
               (one->superblock.roles != newest.roles ||
                one->superblock.resync_offset != newest.resync_offset);
      });
}

Task<absl::Status> PrepareLog(Engine& engine) {
  const journal::Space& space = engine.journal.log()->space;
  if (space.pinned()) {
    if (engine.mirror_lag)
      co_return co_await LevelMirrors(engine, *engine.mirror_lag);
    // The log may begin after a record that is lost.
    const uint64_t tail = engine.journal.log()->ring.PageOf(space.tail());
    const bool recorded = std::ranges::all_of(
        engine.roster.WithRole(DeviceRole::kJournal),
        [&](const ComponentPtr& one) {
          return one->superblock.recovery_offset == tail * kSectorsPerPage;
        });
    co_return recorded ? absl::OkStatus()
                       : co_await engine.recorder.RecordTail(tail);
  }
  const io::Semaphore::Permit pause = co_await engine.reclaimer.Pause();
  const absl::Status status = co_await engine.reclaimer.Restart();
  // On a full file system, a log that has a record can go on from it.
  const bool can_go_on = absl::IsResourceExhausted(status) &&
                         space.used() > 0 && !engine.mirror_lag;
  co_return can_go_on ? absl::OkStatus() : status;
}

// The next start must not meet again what made this one end the log here.
Task<absl::Status> BlankBadHead(Log& log) {
  const Position head = log.space.head();
  const io::Buffer page(io::kPageSize);
  for (const journal::Ring::Copy& copy : log.ring.copies()) {
    if ((co_await log.ring.Read(copy, head, page.bytes())).ok() &&
        !journal::MetaSequence(page.bytes(), log.ring.seed(),
                               log.ring.PageOf(head))) {
      continue;
    }
    std::ranges::fill(page.bytes(), std::byte{0});
    const io::ConstBytes blank = page.bytes();
    const absl::Status status =
        co_await log.ring.Write(head, {&blank, 1}, io::Durability::kDurable);
    co_return absl::IsResourceExhausted(status) ? absl::OkStatus() : status;
  }
  co_return absl::OkStatus();
}

absl::Status GiveUpLog(Engine& engine, const absl::Status& why,
                       const StartOptions& start) {
  if (!start.force) {
    return absl::DataLossError(absl::StrCat(
        why.message(),
        "; if that does not pass, --force keeps the records that can be read, "
        "gives up the rest, which may be the latest writes, and resyncs"));
  }
  start.notice(absl::StrCat(why.message(),
                            "; writes that were only in the journal are lost"));
  OpenEmptyLog(engine);
  engine.previous_run_id.reset();
  return NoteUnsynced(engine, Row(0), TrustWithoutLog(engine.recorder.newest()),
                      start);
}

// Going on without some of a log's records takes force.
absl::Status AcceptDamage(Engine& engine, const Component& journal,
                          const journal::Span& span,
                          const StartOptions& start) {
  const std::optional<Annex>& annex = engine.recorder.newest().annex;
  std::string loss;
  if (span.lost_records > 0) {
    loss = absl::StrCat("its log is damaged, and the writes in ",
                        span.lost_records, " of its records are lost");
  } else if (span.salvaged) {
    loss = "the end of its log is unreadable, and the last writes may be lost";
  } else if (span.torn && annex && annex->journal_lag > 0) {
    loss =
        "it had failed, and its log has a damaged record, after which all "
        "writes are lost";
  }
  if (!loss.empty()) {
    loss = absl::StrCat(journal.name(), ": ", loss);
    if (!start.force) {
      return absl::DataLossError(
          absl::StrCat(loss, "; --force starts without them"));
    }
    start.notice(loss);
    engine.previous_run_id.reset();
  }
  if (span.bad_pages > 0) {
    start.notice(absl::StrCat(
        journal.name(), ": its log is damaged in ", span.bad_pages,
        " of its pages; reads fail of any block that only they hold"));
  }
  // The members may have part of what a lost record was there to protect.
  if (span.lost_records == 0 && !span.salvaged) return absl::OkStatus();
  return NoteUnsynced(engine, Row(0), Trust::kSuspect, start);
}

// What reading each copy of the log gave.
struct Copies {
  std::optional<LogContents> best;
  ComponentPtr source;  // Of the best.
  std::vector<journal::Span> spans;
  absl::Status damage;  // Why one gave nothing.
};

Task<Copies> ReadCopies(Engine& engine, const StartOptions& start,
                        bool salvage) {
  Copies copies;
  for (const ComponentPtr& journal :
       engine.roster.WithRole(DeviceRole::kJournal)) {
    absl::StatusOr<LogContents> log =
        co_await ReadLog(engine.context.loop, engine.context.geometry, journal,
                         start.progress, salvage);
    if (log.ok() && log->span.empty())
      log = absl::DataLossError("the first record of its log is damaged");
    copies.spans.push_back(log.ok() ? log->span : journal::Span{});
    if (!log.ok()) {
      copies.damage = About(*journal, log.status());
    } else if (!copies.best || IsBetter(log->span, copies.best->span)) {
      copies.best = *std::move(log);
      copies.source = journal;
    }
  }
  co_return copies;
}

// Dirty data in a row whose parity is listed as bad may be on the members
// already: see Log::without_parity.
void NoteRowsWithoutParity(Engine& engine) {
  Log& log = *engine.journal.log();
  for (const ComponentPtr& member : engine.roster.Writable()) {
    for (const Row row : member->bad_blocks.rows()) {
      if (engine.context.geometry.RolesOf(row).parity().contains(
              member->standing.slot) &&
          !engine.dirty.index().In(Only(row)).empty()) {
        log.without_parity[row] = log.space.head();
      }
    }
  }
}

}  // namespace

Task<absl::Status> RecoverLog(Engine& engine, const StartOptions& start) {
  const std::vector<ComponentPtr> journals =
      engine.roster.WithRole(DeviceRole::kJournal);
  if (journals.empty()) co_return absl::OkStatus();
  if (journals.size() == 1 &&
      engine.recorder.newest().has(kFeatureMirroredJournal))
    engine.roster.set_mirror_lost(true);
  if (engine.roster.mirror_lost())
    start.notice("the journal has lost its mirror; add one with --add-journal");
  if (RingPages(journals.front()->superblock) !=
      RingPages(journals.back()->superblock)) {
    co_return About(
        *journals.back(),
        absl::DataLossError(
            "its log is not the size of its mirror's; leave one out"));
  }
  Copies copies = co_await ReadCopies(engine, start, /*salvage=*/false);
  const bool at_rest =
      TrustWithoutLog(engine.recorder.newest()) != Trust::kSuspect;
  if (!copies.best && (start.force || at_rest)) {
    Copies salvage = co_await ReadCopies(engine, start, /*salvage=*/true);
    // A clean stop leaves one empty record, and what follows it does not
    // matter.
    const bool only_that = salvage.best && salvage.best->space.used() == 1 &&
                           salvage.best->span.lost_records == 0;
    if (at_rest && only_that) salvage.best->span.salvaged = false;
    if (!at_rest || only_that) copies = std::move(salvage);
  }
  auto& [best, source, spans, damage] = copies;
  if (!best) co_return GiveUpLog(engine, damage, start);
  CO_RETURN_IF_ERROR(AcceptDamage(engine, *source, best->span, start));
  if (!damage.ok())
    start.notice(absl::StrCat(damage.message(), "; its mirror is used"));

  for (size_t i = 0; i < journals.size(); ++i) {
    const journal::Span& span = spans[i];
    if (span.first_damage && journals[i] != source) {
      start.notice(absl::StrCat(journals[i]->name(),
                                ": its log is damaged; its mirror is used"));
    }
    const Position from = WhereMirrorsPart(best->span, span);
    if (from < best->span.head.position)
      engine.mirror_lag = {.source = RingCopy(source), .from = from};
  }
  engine.journal.Open(engine.journal.MakeLog(journals, std::move(best->space),
                                             best->span.head.sequence));
  if (!best->with_parity.empty())
    engine.journal.log()->recovered_parity_end = best->span.head.position;
  engine.backlog.Adopt(std::move(best->with_parity));
  engine.dirty.Adopt(std::move(best->data_only));
  NoteRowsWithoutParity(engine);
  co_return absl::OkStatus();
}

void OpenEmptyLog(Engine& engine) {
  engine.journal.Open(engine.journal.MakeEmptyLog(
      engine.roster.WithRole(DeviceRole::kJournal)));
}

absl::Status NoteUnsynced(Engine& engine, Row first, Trust trust,
                          const StartOptions& start) {
  if (engine.context.geometry.parity_members() == 0) return absl::OkStatus();
  if (trust == Trust::kSuspect && engine.roster.degraded() > 0) {
    if (!start.force) {
      return absl::FailedPreconditionError(
          "the array was not stopped cleanly and is degraded, so its parity "
          "may give wrong data for the missing member; bring that member back, "
          "or use --force");
    }
    start.notice(
        "the array is dirty and degraded: data in stripes that were being "
        "written may be wrong; check the file system");
    engine.previous_run_id.reset();
    trust = Trust::kUsable;
  }
  // A write in flight may have torn differently on a member and on its copy.
  for (const ComponentPtr& copy :
       engine.roster.WithRole(DeviceRole::kReplacement)) {
    copy->standing.rebuilt = copy->standing.rebuilt_durably = Row(0);
    engine.roster.Touch();
  }
  engine.context.unsynced.Add(first, trust, engine.recorder.bitmap().get());
  engine.recorder.Set(&Marks::resync_from, engine.context.unsynced.from());
  return absl::OkStatus();
}

Task<absl::Status> PrepareToWrite(Engine& engine) {
  // A process that was killed leaves writes that can be read and are not
  // durable.
  io::TaskGroup flushes(engine.context.loop);
  for (const ComponentPtr& component : engine.roster.components())
    flushes.Spawn(engine.members.FlushOrFail(component));
  CO_RETURN_IF_ERROR(co_await flushes.Join());
  CO_RETURN_IF_ERROR(engine.roster.Health());
  // A mirror that is away may have more of the log's end than is now served.
  const bool mirror_is_away =
      engine.roster.mirror_lost() &&
      engine.recorder.newest().has(kFeatureMirroredJournal) &&
      engine.journal.log()->space.pinned();
  if (engine.context.geometry.level == Level::kPlain || mirror_is_away ||
      SuperblocksDisagree(engine)) {
    engine.roster.Touch();
  }
  CO_RETURN_IF_ERROR(co_await engine.recorder.RecordChanges());
  if (engine.journal.working()) {
    absl::Status status = co_await PrepareLog(engine);
    if (status.ok()) status = co_await BlankBadHead(*engine.journal.log());
    if (!engine.journal.suspended()) CO_RETURN_IF_ERROR(status);
  }
  engine.mirror_lag.reset();
  co_return co_await FinishZeroing(engine);
}

}  // namespace nbdraid::raid
