#include "raid/writeback/write_back.h"

#include <algorithm>
#include <cstdint>

#include "absl/cleanup/cleanup.h"
#include "absl/container/inlined_vector.h"
#include "absl/time/time.h"
#include "glog/logging.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "journal/format.h"
#include "journal/writer.h"
#include "raid/log/log.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

constexpr uint64_t kMostPartPages = 256;
// For a whole write, its time in the queue included.
constexpr absl::Duration kLongestPause = absl::Milliseconds(250);

}  // namespace

Task<absl::Status> WriteBack::Write(ArrayPage first, io::ConstBytes data,
                                    io::Durability durability) {
  const uint64_t part_pages =
      std::clamp<uint64_t>(std::min(env_.tuning.dirty_limit() / 4,
                                    journal_.log()->ring.pages() / 32),
                           1, kMostPartPages);
  const uint64_t pages = data.size() / kPageSize;
  CHECK(locks_.PagesAreHeld(first, pages));
  const absl::Time paced_until = env_.loop.Now() + kLongestPause;
  io::TaskGroup parts(env_.loop);
  absl::Status status;
  for (uint64_t done = 0; done < pages && status.ok(); done += part_pages) {
    const uint64_t count = std::min(part_pages, pages - done);
    status = co_await admission_.Admit(count, paced_until);
    if (status.ok()) {
      parts.Spawn(WritePart(first + done,
                            data.subspan(done * kPageSize, count * kPageSize),
                            durability));
    }
  }
  status.Update(co_await parts.Join());
  co_return status;
}

Task<absl::Status> WriteBack::WritePart(ArrayPage first, io::ConstBytes data,
                                        io::Durability durability) {
  const uint64_t pages = data.size() / kPageSize;
  const absl::Cleanup done = [&] { admission_.Release(pages); };
  const Runs runs = env_.map.Split(first, pages);
  const RowRanges ranges = RowsOf(runs);
  uint64_t rows = 0;
  for (const RowRange range : ranges) rows += range.size();
  CO_ASSIGN_OR_RETURN(
      const LogBudget::Reservation room,
      co_await budget_.Reserve(pages + journal::MetaPagesFor(pages) +
                               budget_.SetAsideFor(rows, pages)));

  // A parity entry covers all data logged for its row before it, so none may be
  // logged while the row is being committed.
  absl::InlinedVector<io::RangeLock::Claim, 2> claims;
  for (const RowRange range : ranges)
    claims.push_back(locks_.ClaimRows(range, io::RangeLock::Mode::kShared));
  for (io::RangeLock::Claim& claim : claims) co_await claim.Granted();

  absl::InlinedVector<journal::Item, 2> items;
  for (uint64_t i = 0; i < pages; ++i)
    items.push_back(DataItem(first + i, &data[i * kPageSize]));
  CO_RETURN_IF_ERROR(co_await journal_.Append(items, durability));

  for (const Run& run : runs) {
    for (uint64_t i = 0; i < run.pages; ++i) {
      const journal::Item& item = items[run.page + i - first];
      dirty_.Put({.row = run.first.row + i, .slot = run.first.slot},
                 item.entry.pages[0], Page::View(item.content[0]));
    }
  }
  for (const RowRange range : ranges) dirty_.NoteWritten(range);
  picker_.Reconsider(journal_.log()->space.Locate(items[0].entry.pages[0]));
  co_return absl::OkStatus();
}

}  // namespace nbdraid::raid
