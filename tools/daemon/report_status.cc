#include <algorithm>
#include <array>
#include <cmath>
#include <ranges>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "control/md_words.h"
#include "control/table.h"
#include "tools/daemon/report.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using raid::DeviceRole;
using raid::SyncAction;

std::string DevicesLine(const control::Snapshot& now) {
  constexpr std::array kMarks = {"", "", "(R)", "(S)", "(J)", "(F)"};
  const raid::ArrayStatus& array = now.array;
  std::string line =
      absl::StrCat(now.name, " : ", array.failed ? "broken " : "active ",
                   array.read_only ? "(read-only) " : "",
                   raid::LevelName(array.geometry.level));
  for (const raid::DeviceStatus& device : array.devices) {
    absl::StrAppend(&line, " ", control::ShortName(array, device), "[",
                    device.number, "]",
                    kMarks[static_cast<size_t>(device.role)]);
  }
  return line;
}

std::string ShapeLine(const raid::ArrayStatus& array) {
  const raid::Geometry& geometry = array.geometry;
  const std::string blocks =
      absl::StrCat(geometry.array_bytes() / io::kKiB, " blocks");
  if (IsPlain(array)) return blocks + " super non-persistent";
  std::string slots(geometry.members, '_');
  for (const raid::DeviceStatus& device : array.devices) {
    if (device.role == DeviceRole::kActive && device.slot)
      slots[*device.slot] = 'U';
  }
  return absl::StrFormat(
      "%s super %s level %d, %dk chunk, algorithm %d [%d/%d] [%s]", blocks,
      raid::MetadataName(array.metadata), static_cast<int>(geometry.level),
      geometry.chunk_bytes / io::kKiB, geometry.layout, geometry.members,
      geometry.members - array.degraded, slots);
}

std::string JournalLine(const control::Snapshot& now) {
  const raid::JournalStatus& journal = now.array.journal;
  return absl::StrCat(
      "journal: ", control::JournalModeName(now.tunables.array.journal_mode),
      ", ", BinarySize(journal.used_bytes), " of ",
      BinarySize(journal.size_bytes), " used, ",
      BinarySize(journal.dirty_bytes), " dirty");
}

std::string InUseLine(const raid::ArrayStatus& array) {
  const double fraction =
      array.unprotected_bytes == 0
          ? 1
          : 1 - static_cast<double>(array.unprotected_bytes) /
                    static_cast<double>(array.used_bytes);
  // It rounds down, since 100% is a promise.
  return absl::StrFormat("%s  in use = %4.1f%% protected (%s of %s)",
                         ProgressBar(fraction),
                         std::floor(1000 * fraction) / 10,
                         BinarySize(array.used_bytes - array.unprotected_bytes),
                         BinarySize(array.used_bytes));
}

std::string CacheLine(const cache::CacheStatus& cache) {
  if (!cache.working())
    return absl::StrCat("cache: ", cache.device, " is off: ", cache.failure);
  return absl::StrCat("cache: ", cache.device, ", ",
                      BinarySize(cache.cached_bytes), " of ",
                      BinarySize(cache.capacity_bytes), " used");
}

}  // namespace

std::string SyncLine(const raid::SyncStatus& sync) {
  const char* action = sync.action == SyncAction::kRecover ? "recovery"
                       : sync.action == SyncAction::kCheck ? "check"
                                                           : "resync";
  const double fraction = control::SyncFraction(sync);
  const uint64_t done = sync.done_sectors / 2;
  const uint64_t total = sync.total_sectors / 2;
  const double seconds = static_cast<double>(total - std::min(done, total)) /
                         static_cast<double>(std::max<uint64_t>(sync.speed, 1));
  return absl::StrFormat(
      "%s  %s = %4.1f%% (%d/%d) finish=%.1fmin speed=%dK/sec",
      ProgressBar(fraction), action, 100 * fraction, done, total, seconds / 60,
      sync.speed);
}

std::string StatusText(const control::Snapshot& now) {
  const raid::ArrayStatus& array = now.array;
  std::string text = Printable(DevicesLine(now)) + "\n";
  const auto add = [&](const std::string& line) {
    absl::StrAppend(&text, "      ", Printable(line), "\n");
  };
  add(ShapeLine(array));
  if (control::IsSyncing(array.sync)) {
    add(SyncLine(array.sync));
    const bool protects = array.sync.action == SyncAction::kRecover ||
                          array.sync.action == SyncAction::kResync;
    if (protects && array.used_bytes < array.geometry.array_bytes())
      add(InUseLine(array));
  } else if (array.sync.resync_pending) {
    add("resync=PENDING");
  }
  if (array.blank_bytes > 0)
    add(absl::StrCat("free space: ", BinarySize(array.blank_bytes),
                     " left to zero"));
  if (array.policy == raid::ConsistencyPolicy::kBitmap) {
    add(absl::StrCat("bitmap: ", array.bitmap_chunk_bytes / io::kKiB,
                     "KB chunk"));
  }
  if (array.journal.size_bytes > 0) add(JournalLine(now));
  if (array.journal.failed) add("journal: FAILED");
  if (array.journal.halted)
    add("journal: HALTED, it has the only copy of some data");
  if (array.journal.mirror_lost) add("journal: DEGRADED, its mirror is lost");
  if (array.bad_rows > 0)
    add(absl::StrCat("bad blocks: ", array.bad_rows,
                     array.bad_rows == 1 ? " row" : " rows",
                     " without full redundancy"));
  if (const uint64_t lost = control::LostBytes(array); lost > 0)
    add(absl::StrCat("LOST: ", BinarySize(lost), " cannot be read"));
  if (now.cache.attached()) add(CacheLine(now.cache));
  return text;
}

}  // namespace nbdraid::tools
