#include "raid/assembly/log_recovery.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <tuple>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "journal/format.h"
#include "raid/assembly/device_selection.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/log/log.h"
#include "raid/state/device_status.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

using io::Task;
using journal::Position;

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

}  // namespace

Task<absl::Status> LogRecovery::Recover(const StartOptions& start,
                                        SpaceNotes& notes) {
  const std::vector<ArrayDevicePtr> journals =
      table_.WithRole(DeviceRole::kJournal);
  if (journals.empty()) co_return absl::OkStatus();
  if (journals.size() == 1 && metadata_.newest().has(kFeatureMirroredJournal))
    table_.set_mirror_lost(true);
  if (table_.mirror_lost())
    start.notice("the journal has lost its mirror; add one with --add-journal");
  if (RingPages(journals.front()->superblock) !=
      RingPages(journals.back()->superblock)) {
    co_return About(
        *journals.back(),
        absl::DataLossError(
            "its log is not the size of its mirror's; leave one out"));
  }
  Copies copies = co_await ReadCopies(start, notes, /*salvage=*/false);
  const bool at_rest = TrustWithoutLog(metadata_.newest()) != Trust::kSuspect;
  if (!copies.best && (start.force || at_rest)) {
    Copies salvage = co_await ReadCopies(start, notes, /*salvage=*/true);
    // A clean stop leaves one empty record, and what follows it does not
    // matter.
    const bool only_that = salvage.best && salvage.best->space.used() == 1 &&
                           salvage.best->span.lost_records == 0;
    if (at_rest && only_that) salvage.best->span.salvaged = false;
    if (!at_rest || only_that) copies = std::move(salvage);
  }
  auto& [best, source, spans, damage] = copies;
  if (!best) co_return GiveUpLog(damage, start);
  CO_RETURN_IF_ERROR(AcceptDamage(*source, best->span, start));
  if (!damage.ok())
    start.notice(absl::StrCat(damage.message(), "; its mirror is used"));

  journal_.Open(journal_.MakeLog(journals, std::move(best->space),
                                 best->span.head.sequence));
  for (size_t i = 0; i < journals.size(); ++i) {
    const journal::Span& span = spans[i];
    if (span.first_damage && journals[i] != source) {
      start.notice(absl::StrCat(journals[i]->name(),
                                ": its log is damaged; its mirror is used"));
    }
    const Position from = WhereMirrorsPart(best->span, span);
    if (from < best->span.head.position)
      journal_.log()->mirror_lag = {.source = RingCopy(source), .from = from};
  }
  if (!best->with_parity.empty())
    journal_.log()->recovered_parity_end = best->span.head.position;
  notes = std::move(best->notes);
  pending_.Adopt(std::move(best->with_parity));
  dirty_.Adopt(std::move(best->data_only));
  NoteRowsWithoutParity();
  co_return absl::OkStatus();
}

Task<LogRecovery::Copies> LogRecovery::ReadCopies(const StartOptions& start,
                                                  const SpaceNotes& notes,
                                                  bool salvage) {
  Copies copies;
  for (const ArrayDevicePtr& journal : table_.WithRole(DeviceRole::kJournal)) {
    absl::StatusOr<LogContents> log = co_await ReadLog(
        env_.loop, env_.map, journal, start.progress, salvage, notes);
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

absl::Status LogRecovery::GiveUpLog(const absl::Status& why,
                                    const StartOptions& start) {
  if (!start.force) {
    return absl::DataLossError(absl::StrCat(
        why.message(),
        "; if that does not pass, --force keeps the records that can be read, "
        "gives up the rest, which may be the latest writes, and resyncs"));
  }
  start.notice(absl::StrCat(why.message(),
                            "; writes that were only in the journal are lost"));
  journal_.OpenEmpty();
  marks_.NoteWritesLost();
  return marks_.NoteUnsynced(Row(0), TrustWithoutLog(metadata_.newest()),
                             start);
}

// Going on without some of a log's records takes force.
absl::Status LogRecovery::AcceptDamage(const ArrayDevice& journal,
                                       const journal::Span& span,
                                       const StartOptions& start) {
  const std::optional<SuperblockExtension>& extension =
      metadata_.newest().extension;
  std::string loss;
  if (span.lost_records > 0) {
    loss = absl::StrCat("its log is damaged, and the writes in ",
                        span.lost_records, " of its records are lost");
  } else if (span.salvaged) {
    loss = "the end of its log is unreadable, and the last writes may be lost";
  } else if (span.torn && extension && extension->journal_lag > 0) {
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
    marks_.NoteWritesLost();
  }
  if (span.bad_pages > 0) {
    start.notice(absl::StrCat(
        journal.name(), ": its log is damaged in ", span.bad_pages,
        " of its pages; reads fail of any block that only they hold"));
  }
  // The members may have part of what a lost record was there to protect.
  if (span.lost_records == 0 && !span.salvaged) return absl::OkStatus();
  return marks_.NoteUnsynced(Row(0), Trust::kSuspect, start);
}

// Dirty data in a row whose parity is listed as bad may be on the members
// already: see Log::without_parity.
void LogRecovery::NoteRowsWithoutParity() {
  Log& log = *journal_.log();
  for (const ArrayDevicePtr& member : table_.Writable()) {
    for (const Row row : member->bad_blocks.rows()) {
      if (env_.map.RolesOf(row).parity().contains(member->state.slot) &&
          !dirty_.index().In(Only(row)).empty()) {
        log.without_parity[row] = log.space.head();
      }
    }
  }
}

}  // namespace nbdraid::raid
