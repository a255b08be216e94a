#include "raid/datapath/write_intent.h"

#include <memory>

#include "glog/logging.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {

using io::Task;

WriteIntent::WriteIntent(const Environment& env, DeviceTable& table,
                         SyncMarks& marks, MetadataWriter& metadata)
    : env_(env), table_(table), marks_(marks), metadata_(metadata) {
  if (const std::shared_ptr<Bitmap>& bitmap = metadata.bitmap()) {
    for (uint64_t region = 0; region < bitmap->regions(); ++region) {
      if (bitmap->Test(region)) regions_[region] = {};
    }
  }
}

template <typename Visit>
void WriteIntent::ForEachRegion(std::span<const RowRange> ranges, Visit visit) {
  const std::shared_ptr<Bitmap>& bitmap = metadata_.bitmap();
  if (!bitmap) return;
  for (const RowRange rows : ranges) {
    const uint64_t end = io::DivideUp(rows.end.value(), bitmap->region_rows());
    for (uint64_t number = bitmap->RegionOf(rows.begin); number < end;
         ++number) {
      if (!bitmap->Test(number)) {
        bitmap->Assign(number, true);
        metadata_.BitsChanged();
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
  marks_.set_dirty(true);
  ForEachRegion(ranges, [](Region& region) { ++region.writers; });
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  CHECK(!env_.traits.has_write_hole || metadata_.newest().resync_offset == 0)
      << "an unlogged write to an array that is marked clean";
  co_return co_await metadata_.RecordBits();
}

void WriteIntent::End(std::span<const RowRange> ranges) {
  CHECK_GT(writers_, 0);
  --writers_;
  ++changes_;
  last_write_ = env_.loop.Now();
  ForEachRegion(ranges, [](Region& region) { --region.writers; });
}

void WriteIntent::SetAllBits() {
  const RowRange all = env_.map.all_rows();
  ForEachRegion({&all, 1}, [](Region&) {});
}

// The bits also tell a member that comes back what it has missed.
bool WriteIntent::MayClearBits() const {
  return metadata_.bitmap() && !regions_.empty() && table_.degraded() == 0 &&
         !marks_.unsynced().from();
}

Task<absl::Status> WriteIntent::Clear(uint64_t change) {
  if (MayClearBits()) {
    // Only a device that has what was just flushed may bear the count of events
    // at which bits are cleared, or an old copy could be re-added as it is.
    table_.Touch();
    CO_RETURN_IF_ERROR(co_await metadata_.Record());
  }
  if (MayClearBits()) ClearBits(*metadata_.bitmap(), change);
  if (writers_ == 0 && changes_ == change) marks_.set_dirty(false);
  CO_RETURN_IF_ERROR(co_await metadata_.RecordBits());
  co_return co_await metadata_.RecordChanges();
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
        table_.WithRole(DeviceRole::kActive)[0]->superblock.events);
    metadata_.BitsChanged();
    entry = regions_.erase(entry);
  }
}

}  // namespace nbdraid::raid
