#include "raid/space_keeper.h"

#include <algorithm>
#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "journal/format.h"
#include "raid/datapath/row_zeroer.h"
#include "raid/engine.h"
#include "raid/log/log.h"
#include "raid/state/event.h"
#include "raid/state/stream_windows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kLongestDrain = absl::Milliseconds(750);
constexpr absl::Duration kQuietBeforeClosing = absl::Seconds(2);
constexpr absl::Duration kSavePeriod = absl::Seconds(5);
constexpr absl::Duration kRetry = absl::Seconds(1);
constexpr uint64_t kAwaitedRows = 4 * io::kMiB / io::kPageSize;
constexpr uint64_t kBlankRowsAtOnce = 64 * io::kMiB / io::kPageSize;

// Takes all that is logged now out of the log, if that is soon done.
Task<bool> EmptyLogIfQuick(Engine& engine) {
  if (!co_await engine.demand.DrainIfQuick(engine.env.loop.Now() +
                                           kLongestDrain))
    co_return false;
  const journal::Position end = engine.demand.requested();
  co_return (co_await engine.reclaimer.Reclaim()).ok() &&
      engine.journal.working() && engine.journal.log()->IsRetired(end);
}

// A replay would put what the log holds of a row over a later write.
RowSet MayBeInLog(Engine& engine, const RowSet& rows) {
  const Log& log = *engine.journal.log();
  if (log.IsRetired(log.last_trim)) engine.space.NoteTrimsRetired();
  RowSet safe = engine.space.rows();
  safe.Erase(engine.space.trimmed_lately());
  RowSet in_log = rows;
  in_log.Erase(safe);
  return in_log;
}

Task<bool> OpenRows(Engine& engine) {
  std::optional<StreamWindows::Opening>& opening =
      engine.space.windows().opening();
  if (!opening || !engine.journal.working() || !engine.recorder.has_room() ||
      engine.marks.dirty())
    co_return false;
  const uint64_t number = opening->number;
  const RowSet in_log = MayBeInLog(engine, opening->rows);
  const bool emptied = in_log.empty() || co_await EmptyLogIfQuick(engine);
  // It may have been closed meanwhile, and another begun.
  if (!opening || opening->number != number) co_return false;
  if (!emptied) opening->rows.Erase(in_log);
  if (opening->rows.empty()) co_return false;
  opening->out_of_log = true;
  co_return (co_await engine.recorder.Save()).ok() &&
      engine.marks.maps_hold() && opening && opening->number == number;
}

RowRange NextToZero(Engine& engine) {
  const RowSet& blank = engine.marks.blank();
  const RowRange all = engine.map.all_rows();
  const auto piece = [](RowRange rows) {
    return RowRange{rows.begin,
                    std::min(rows.end, rows.begin + kBlankRowsAtOnce)};
  };
  // One range must go before another can be cut in two.
  if (blank.ranges().size() >= engine.space.MostRanges()) {
    const auto& [begin, end] = *std::ranges::min_element(
        blank.ranges(), {},
        [](const auto& one) { return one.second - one.first; });
    return piece({begin, end});
  }
  RowSet& awaited = engine.space.awaited();
  while (!awaited.empty()) {
    const RowRange first = awaited.FirstIn(all);
    const RowRange rows = blank.FirstIn(first);
    awaited.Erase({first.begin, rows.end});
    if (!rows.empty())
      return blank.FirstIn(
          {rows.begin, std::max(rows.end, rows.begin + kAwaitedRows)});
  }
  return piece(blank.FirstIn(all));
}

Task<absl::Status> ZeroBlankRows(Engine& engine, bool& ready) {
  if (!ready) {
    // The maps must name the rows, and a replay must not touch them.
    CO_RETURN_IF_ERROR(co_await engine.recorder.Save());
    CO_RETURN_IF_ERROR(co_await engine.checkpointer.Checkpoint());
    ready = true;
  }
  const RowRange rows = NextToZero(engine);
  CO_RETURN_IF_ERROR(co_await engine.row_zeroer.Zero(rows, ZeroPurpose::kZero));
  CO_RETURN_IF_ERROR(co_await engine.recorder.Save(rows));
  ready = engine.marks.blanking();
  co_return absl::OkStatus();
}

}  // namespace

Task<> KeepSpace(Engine& engine) {
  io::Loop& loop = engine.env.loop;
  StreamWindows& windows = engine.space.windows();
  const Event may_have_work(loop,
                            {&engine.run.changed(), &engine.marks.changed(),
                             &engine.space.wants_work(), &windows.changed()});
  absl::Time save = absl::InfiniteFuture();
  absl::Time retry = absl::InfinitePast();
  bool ready_to_zero = false;
  while (!engine.run.closing()) {
    const absl::Time now = loop.Now();
    // With no journal, the maps count only while the array is clean.
    const bool has_news = engine.recorder.has_news() && !engine.marks.dirty();
    save =
        has_news ? std::min(save, now + kSavePeriod) : absl::InfiniteFuture();
    const absl::Time close = engine.marks.streaming()
                                 ? windows.last_use() + kQuietBeforeClosing
                                 : absl::InfiniteFuture();
    const absl::Time due =
        std::max(retry, engine.marks.blanking() ? now : std::min(save, close));
    if (!engine.run.may_write() || engine.run.stopping()) {
      windows.EndOpening(/*opened=*/false);
      co_await may_have_work.Wait();
      continue;
    }
    if (!windows.opening() && now < due) {
      co_await may_have_work.WaitUntil(due);
      continue;
    }

    const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
    if (!engine.run.may_write()) continue;
    if (windows.opening()) {
      windows.EndOpening(co_await OpenRows(engine));
      continue;
    }
    absl::Status status;
    if (engine.marks.blanking()) {
      status = co_await ZeroBlankRows(engine, ready_to_zero);
      if (!status.ok()) engine.run.Stall(status);
    } else {
      status = co_await (now >= close ? engine.recorder.EndStreams()
                                      : engine.recorder.FlushAndSave());
    }
    save = absl::InfiniteFuture();
    const bool stuck =
        now >= close && engine.marks.streaming() && !engine.marks.blanking();
    if (!status.ok() || stuck) retry = loop.Now() + kRetry;
  }
}

}  // namespace nbdraid::raid
