#ifndef NBDRAID_RAID_STATE_SETTINGS_H_
#define NBDRAID_RAID_STATE_SETTINGS_H_

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

enum class JournalMode : uint8_t { kWriteThrough, kWriteBack };

// Which full stripes pass the log by: none, those in free space, or all.
enum class StreamBypass : uint8_t { kOff, kFree, kAlways };

inline constexpr uint64_t kMinStripeCacheRows = 17;
inline constexpr uint64_t kMaxStripeCacheRows = uint64_t{1} << 20;
inline constexpr uint64_t kDefaultSyncSpeedMin = 1000;
inline constexpr uint64_t kDefaultSyncSpeedMax = 10'000'000;

// When and how fast dirty data goes to the members.
struct WritebackSettings {
  // Percent of the dirty limit: draining starts above the high mark and stops
  // at the low one, which may not be higher.
  uint64_t high_watermark = 50;
  uint64_t low_watermark = 45;
  // Data that has been dirty this long is drained.
  absl::Duration max_age = absl::InfiniteDuration();
  // Background draining starts this long after a clean cache became dirty.
  absl::Duration delay = absl::Seconds(30);
  // Background draining waits until clients have left the members alone for
  // this long.
  absl::Duration pause = absl::Milliseconds(100);
  // If false, only what blocks a writer or was asked for is drained.
  bool running = true;
  // Drain everything, and write through meanwhile.
  bool cleaner = false;
  // While clients are active, background draining steers toward this percentage
  // of the dirty limit. At 0 it runs flat out, or at `rate` if that is set.
  uint64_t percent = 10;
  // Bytes a second. The controller overrides it unless `percent` is 0.
  uint64_t rate = 0;
  // The most rows being drained at once.
  uint64_t jobs = 1024;
  // An answered write is flushed after this long, or this many pages.
  absl::Duration autocommit_time = absl::Seconds(1);
  uint64_t autocommit_blocks = 65536;
};

struct SyncSettings {
  // KiB a second on each member. Unset means the default above.
  std::optional<uint64_t> speed_min;
  std::optional<uint64_t> speed_max;
  // The sectors of each member that a check or repair covers. As in md, any
  // sync that reaches `max_sector` waits there until it is raised.
  uint64_t min_sector = 0;
  std::optional<uint64_t> max_sector;
  // A member with more read errors than this, halved every hour, is replaced.
  uint64_t max_read_errors = 20;
};

// All that can be tuned while an array runs.
struct Settings {
  JournalMode journal_mode = JournalMode::kWriteThrough;
  uint64_t stripe_cache_rows = 1024;
  // Bytes. Unset means what the stripe cache holds.
  std::optional<uint64_t> dirty_limit;
  WritebackSettings writeback;
  SyncSettings sync;
  StreamBypass stream_bypass = StreamBypass::kFree;
};

// `ring_pages` is 0 with no journal.
absl::Status CheckSettings(const Settings& settings, const Geometry& geometry,
                           uint64_t ring_pages);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_SETTINGS_H_
