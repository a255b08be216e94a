#include "raid/write_intent.h"

#include <algorithm>
#include <iterator>
#include <memory>

#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Task;

constexpr absl::Duration kQuietBeforeClean = absl::Seconds(1);
constexpr absl::Duration kSweepPeriod = absl::Seconds(5);

}  // namespace

WriteIntent::WriteIntent(Context& context, Roster& roster, Recorder& recorder,
                         Journal& journal, Backlog& backlog, Members& members)
    : context_(context),
      roster_(roster),
      recorder_(recorder),
      journal_(journal),
      backlog_(backlog),
      members_(members) {
  if (const std::shared_ptr<Bitmap>& bitmap = recorder.bitmap()) {
    for (uint64_t region = 0; region < bitmap->regions(); ++region) {
      if (bitmap->Test(region)) regions_[region] = {};
    }
  }
}

template <typename Visit>
void WriteIntent::ForEachRegion(std::span<const RowRange> ranges, Visit visit) {
  const std::shared_ptr<Bitmap>& bitmap = recorder_.bitmap();
  if (!bitmap) return;
  for (const RowRange rows : ranges) {
    const uint64_t end = io::DivideUp(rows.end.value(), bitmap->region_rows());
    for (uint64_t number = bitmap->RegionOf(rows.begin); number < end;
         ++number) {
      if (!bitmap->Test(number)) {
        bitmap->Assign(number, true);
        recorder_.BitsChanged();
      }
      Region& region = regions_[number];
      region.last_change = changes_;
      visit(region);
    }
  }
}

Task<absl::Status> WriteIntent::Begin(std::span<const RowRange> ranges) {
  ++writers_;
  ++changes_;
  if (context_.geometry.parity_members() > 0)
    recorder_.Set(&Marks::dirty, true);
  ForEachRegion(ranges, [](Region& region) { ++region.writers; });
  CO_RETURN_IF_ERROR(co_await recorder_.Record());
  co_return co_await recorder_.RecordBits();
}

void WriteIntent::End(std::span<const RowRange> ranges) {
  --writers_;
  ++changes_;
  last_write_ = context_.loop.Now();
  ForEachRegion(ranges, [](Region& region) { --region.writers; });
}

void WriteIntent::SetAllBits() {
  const RowRange all{.end = Row(context_.geometry.rows)};
  ForEachRegion({&all, 1}, [](Region&) {});
}

Task<absl::Status> WriteIntent::MarkClean() { return Clear(changes_); }

Task<> WriteIntent::Run() {
  io::Loop& loop = context_.loop;
  absl::Time next_sweep = loop.Now() + kSweepPeriod;
  uint64_t last_sweep = 0;
  while (!context_.closing) {
    const bool dirty = recorder_.marks().dirty;
    if (context_.read_only || !MayClear() || (!dirty && !MayClearBits())) {
      co_await context_.changed.Wait();
      continue;
    }
    const absl::Time now = loop.Now();
    const absl::Time quiet =
        dirty ? (writers_ > 0 ? now : last_write_) + kQuietBeforeClean
              : absl::InfiniteFuture();
    if (now >= quiet) {
      last_write_ = now;

      (co_await Clear(changes_)).IgnoreError();
    } else if (now >= next_sweep) {
      next_sweep = now + kSweepPeriod;
      if (MayClearBits())
        (co_await Clear(std::exchange(last_sweep, changes_))).IgnoreError();
    } else {
      co_await context_.changed.WaitUntil(std::min(quiet, next_sweep));
    }
  }
}

Task<absl::Status> WriteIntent::Clear(uint64_t change) {
  CO_RETURN_IF_ERROR(co_await members_.Flush());
  if (!MayClear()) co_return absl::OkStatus();
  if (MayClearBits()) {
    // Only a device that has what was just flushed may bear the count of events
    // at which bits are cleared, or an old copy could be re-added as it is.
    roster_.Touch();
    CO_RETURN_IF_ERROR(co_await recorder_.Record());
  }
  if (MayClearBits()) ClearBits(*recorder_.bitmap(), change);
  if (writers_ == 0 && changes_ == change) recorder_.Set(&Marks::dirty, false);
  CO_RETURN_IF_ERROR(co_await recorder_.RecordBits());
  co_return co_await recorder_.RecordChanges();
}

void WriteIntent::ClearBits(Bitmap& bitmap, uint64_t change) {
  for (auto entry = regions_.begin(); entry != regions_.end();) {
    const auto& [number, region] = *entry;
    if (region.writers > 0 || region.last_change > change) {
      ++entry;
      continue;
    }
    bitmap.Assign(number, false);
    bitmap.set_events_cleared(
        roster_.WithRole(DeviceRole::kActive)[0]->superblock.events);
    recorder_.BitsChanged();
    entry = regions_.erase(entry);
  }
}

// Until a suspended log is gone, replaying it could undo unlogged writes.
bool WriteIntent::MayClear() const {
  return !roster_.failed() && !journal_.suspended() && backlog_.empty();
}

// The bits also tell a member that comes back what it has missed.
bool WriteIntent::MayClearBits() const {
  return recorder_.bitmap() && !regions_.empty() && roster_.degraded() == 0 &&
         !context_.unsynced.from();
}

}  // namespace nbdraid::raid
