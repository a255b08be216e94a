#include "raid/requests/stripe_freer.h"

#include <memory>

#include "glog/logging.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "journal/format.h"
#include "raid/log/log.h"
#include "raid/log/space_notes.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> StripeFreer::Free(ByteRange stripes) {
  if (stripes.length == 0 || !env_.traits.knows_free_space)
    co_return absl::OkStatus();
  CHECK(env_.map.WholeStripesIn(stripes) == stripes)
      << "the rows hold other data too";
  co_return co_await gate_.ChangePages(
      ArrayPage(stripes.offset / kPageSize), stripes.length / kPageSize,
      [&] { return FreeHeldRows(env_.map.RowsAround(stripes)); });
}

Task<absl::Status> StripeFreer::FreeHeldRows(RowRange rows) {
  if (space_.rows().Covers(rows)) co_return absl::OkStatus();
  const std::shared_ptr<Log> log = journal_.log();
  absl::Status status;
  // A trim must work on a full file system. The next save tells of it then.
  if (log && !demand_.any_held()) status = co_await AppendNote(rows);
  // Beyond the head, since the tail may rest on the last record.
  if (log) log->last_trim = log->space.head() + 1;
  space_.Free(rows);
  if (log && status.ok()) status = co_await recorder_.SaveIfNotReliedOn();
  co_return absl::IsResourceExhausted(status) ? absl::OkStatus() : status;
}

Task<absl::Status> StripeFreer::AppendNote(RowRange rows) {
  CO_ASSIGN_OR_RETURN(const LogBudget::Reservation room,
                      co_await budget_.Reserve(1));
  const journal::Note note = MakeNote(NoteKind::kTrimmed, rows);
  CO_ASSIGN_OR_RETURN(
      const journal::Position pin,
      co_await journal_.AppendNotes({&note, 1}, io::Durability::kVolatile));
  journal_.Unpin(pin);
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
