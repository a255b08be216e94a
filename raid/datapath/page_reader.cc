#include "raid/datapath/page_reader.h"

#include <cstring>
#include <utility>

#include "glog/logging.h"
#include "io/range_lock.h"
#include "io/status_macros.h"
#include "raid/stripe/page.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> PageReader::Read(ArrayPage first, io::Bytes memory) {
  const Destination to{.first = first, .memory = memory};
  Runs runs = env_.map.Split(first, memory.size() / kPageSize);
  CO_RETURN_IF_ERROR(clean_.CheckNotLost(runs));
  if (dirty_.index().empty()) co_return co_await ReadClean(std::move(runs), to);
  io::TaskGroup reads(env_.loop);
  runs = TakeDirty(runs, to, reads);
  if (!runs.empty()) reads.Spawn(ReadClean(std::move(runs), to));
  co_return co_await reads.Join();
}

Task<absl::Status> PageReader::ReadForUpdate(ArrayPage page, io::Bytes memory) {
  CHECK(locks_.PagesAreHeld(page, 1));
  const Cell cell = env_.map.Locate(page);
  // The cache may hold what a member has in place of a lost page.
  if (const Page cached = cache_.Find(cell, StripeCache::State::kClean);
      cached && !dirty_.AnyLost()) {
    std::memcpy(memory.data(), cached.data(), kPageSize);
    co_return absl::OkStatus();
  }
  CO_RETURN_IF_ERROR(co_await Read(page, memory));
  // What was recovered from unsynced parity changes as its row is written.
  const bool settled =
      table_.CanRead(cell.slot, Only(cell.row)) && !dirty_.index().Find(cell);
  if (settled)
    cache_.Put(cell, Page::View(memory.data()), StripeCache::State::kClean);
  co_return absl::OkStatus();
}

Runs PageReader::TakeDirty(const Runs& runs, Destination to,
                           io::TaskGroup& reads) {
  Runs clean;
  for (Run rest : runs) {
    for (const auto& [key, ref] : dirty_.index().In(rest.rows())) {
      if (key.slot() != rest.first.slot) continue;
      const Run before = Clip(rest, {.end = key.row()});
      if (before.pages > 0) clean.push_back(before);
      ++activity_.counters.read_hits;
      reads.Spawn(ReadDirty(Clip(rest, Only(key.row())), to));
      rest = Clip(rest, {.begin = key.row() + 1, .end = rest.rows().end});
    }
    if (rest.pages > 0) clean.push_back(rest);
  }
  return clean;
}

Task<absl::Status> PageReader::ReadDirty(Run one, Destination to) {
  Page page = Page::View(to.Of(one.page, 1).data());
  if ((co_await dirty_.Read(one.first, page)).ok()) co_return absl::OkStatus();
  // The error may pass, or a drain may have got the page out before it.
  {
    const io::RangeLock::Claim lock =
        co_await locks_.LockRows(one.rows(), io::RangeLock::Mode::kShared);
    if (dirty_.index().Find(one.first))
      co_return co_await dirty_.ReadAgain(one.first, page);
  }
  const Runs runs = {one};
  CO_RETURN_IF_ERROR(clean_.CheckNotLost(runs));
  co_return co_await ReadClean(runs, to);
}

Task<absl::Status> PageReader::ReadClean(Runs runs, Destination to) {
  activity_.last_request_on_members = activity_.last_request;
  return clean_.Read(std::move(runs), to);
}

}  // namespace nbdraid::raid
