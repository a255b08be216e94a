#include "raid/state/settings.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

absl::Status CheckSettings(const Settings& settings, const Geometry& geometry,
                           uint64_t ring_pages) {
  const WritebackSettings& writeback = settings.writeback;
  const SyncSettings& sync = settings.sync;
  if (settings.stripe_cache_rows < kMinStripeCacheRows ||
      settings.stripe_cache_rows > kMaxStripeCacheRows) {
    return absl::InvalidArgumentError(
        absl::StrCat("stripe_cache_size must be from ", kMinStripeCacheRows,
                     " to ", kMaxStripeCacheRows));
  }
  if (ring_pages == 0 && (settings.journal_mode == JournalMode::kWriteBack ||
                          settings.dirty_limit)) {
    return absl::InvalidArgumentError(
        "write-back needs a journal, and there is none; add one with "
        "--add-journal");
  }
  const uint64_t most_dirty =
      std::max(ring_pages,
               settings.stripe_cache_rows * geometry.data_members()) *
      io::kPageSize;
  if (settings.dirty_limit.value_or(0) > most_dirty) {
    return absl::InvalidArgumentError(
        absl::StrCat("dirty_limit is more than the journal holds, ",
                     ring_pages * io::kPageSize, " bytes"));
  }
  if (writeback.high_watermark > 100 || writeback.percent > 100)
    return absl::InvalidArgumentError("percentages go up to 100");
  if (writeback.low_watermark > writeback.high_watermark) {
    return absl::InvalidArgumentError(
        absl::StrCat("low_watermark (", writeback.low_watermark,
                     ") may not be above high_watermark (",
                     writeback.high_watermark, "); set both at once"));
  }
  if (writeback.jobs == 0 || sync.speed_min == 0U || sync.speed_max == 0U) {
    return absl::InvalidArgumentError(
        "writeback_jobs and the sync speeds must be at least 1");
  }
  if (sync.min_sector > sync.max_sector.value_or(kInSync))
    return absl::InvalidArgumentError("sync_min may not be above sync_max");
  return absl::OkStatus();
}

}  // namespace nbdraid::raid
