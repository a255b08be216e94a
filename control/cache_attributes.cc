#include "control/cache_attributes.h"

#include <array>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/superblock.h"
#include "control/rows.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

using cache::CacheStatus;
using cache::Mode;
using cache::Period;
using cache::Settings;
using cache::Statistic;
using raid::JournalMode;

// Each is in the order of its enum.
constexpr std::array<absl::string_view, 4> kModes = {
    "writethrough", "writeback", "writearound", "none"};
constexpr std::array<absl::string_view, 4> kPolicies = {"lru", "fifo", "random",
                                                        "s3fifo"};

// A setting that `show` prints and `parse` reads.
template <typename T, typename Show, typename Parse>
Attribute Setting(absl::string_view name, const std::string& help,
                  T Settings::* field, Show show, Parse parse) {
  return {
      .path = absl::StrCat("cache/", name),
      .help = help,
      .show =
          [=](const View& view) {
            return show(view.all.tunables.cache.*field);
          },
      .tune = [=](absl::string_view text, Tunables& tunables) -> absl::Status {
        ASSIGN_OR_RETURN(const auto value, parse(text));
        tunables.cache.*field = static_cast<T>(value);
        return absl::OkStatus();
      }};
}

template <typename T>
Attribute CountSetting(absl::string_view name, const std::string& help,
                       T Settings::* field, uint64_t max) {
  return Setting(
      name, help, field, [](uint64_t value) { return absl::StrCat(value); },
      [=](absl::string_view text) { return ParseNumber(text, 0, max); });
}

Attribute SizeSetting(absl::string_view name, const std::string& help,
                      uint64_t Settings::* field, uint64_t max) {
  return Setting(name, help, field, ShowHumanBytes,
                 [=](absl::string_view text) -> absl::StatusOr<uint64_t> {
                   ASSIGN_OR_RETURN(const uint64_t bytes, ParseBytes(text));
                   if (bytes <= max) return bytes;
                   return absl::InvalidArgumentError(
                       absl::StrCat("expected at most ", ShowHumanBytes(max)));
                 });
}

Attribute ThresholdSetting(absl::string_view name, absl::string_view requests,
                           absl::Duration Settings::* field) {
  return Setting(
      name,
      absl::StrCat(
          "Requests pass the cache by while its ", requests,
          " keep taking more microseconds than this. 0 turns that off."),
      field,
      [](absl::Duration time) {
        return absl::StrCat(absl::ToInt64Microseconds(time));
      },
      [](absl::string_view text) -> absl::StatusOr<absl::Duration> {
        ASSIGN_OR_RETURN(const uint64_t count,
                         ParseNumber(text, 0, UINT32_MAX));
        return absl::Microseconds(count);
      });
}

std::string ShowMode(const View& view) {
  const auto& [array, cache] = view.all.tunables;
  Mode mode = cache.mode;
  if (cache.caches_writes()) {
    mode = array.journal_mode == JournalMode::kWriteBack ? Mode::kWriteBack
                                                         : Mode::kWriteThrough;
  }
  return ShowChoice(static_cast<size_t>(mode), kModes);
}

absl::Status TuneMode(absl::string_view text, Tunables& tunables) {
  ASSIGN_OR_RETURN(const size_t choice, ParseChoice(text, kModes));
  const Mode old =
      std::exchange(tunables.cache.mode, static_cast<Mode>(choice));
  if (tunables.cache.mode == Mode::kWriteBack) {
    tunables.array.journal_mode = JournalMode::kWriteBack;
  } else if (tunables.cache.mode == Mode::kWriteThrough ||
             old == Mode::kWriteBack) {
    tunables.array.journal_mode = JournalMode::kWriteThrough;
  }
  return absl::OkStatus();
}

Attributes PolicyRows() {
  return {
      {.path = "cache/cache_mode",
       .help = "`writethrough` caches reads and writes, `writearound` only "
               "reads, and `none` "
               "nothing. `writeback` is `writethrough` with the journal in "
               "write-back, and "
               "needs a journal.",
       .show = ShowMode,
       .tune = TuneMode},
      Setting(
          "cache_replacement_policy",
          "What leaves a full cache: `lru`, `fifo`, `random`, or `s3fifo`, "
          "which resists scans.",
          &Settings::replacement,
          [](cache::Replacement policy) {
            return ShowChoice(static_cast<size_t>(policy), kPolicies);
          },
          [](absl::string_view text) { return ParseChoice(text, kPolicies); }),
      SizeSetting("sequential_cutoff",
                  "A sequential stream passes the cache by once it is this "
                  "long. 0 caches everything.",
                  &Settings::sequential_cutoff, kNoLimit),
      CountSetting("sequential_merge",
                   "If 1, the latest 128 streams are followed from request to "
                   "request. If 0, "
                   "each request is judged by its own length.",
                   &Settings::sequential_merge, 1),
      SizeSetting("readahead",
                  "How much more is read and cached after a miss, up to 32M. "
                  "It stops at what is cached.",
                  &Settings::readahead, cache::kMaxReadahead),
      CountSetting("discard",
                   "If 1, each bucket is trimmed before it is filled.",
                   &Settings::discard, 1),
      ThresholdSetting("congested_read_threshold_us", "reads",
                       &Settings::congested_read_threshold),
      ThresholdSetting("congested_write_threshold_us", "writes",
                       &Settings::congested_write_threshold),
      CountSetting("io_error_limit",
                   "The cache turns itself off when `io_errors` reaches this.",
                   &Settings::io_error_limit, UINT32_MAX),
      CountSetting("io_error_halflife",
                   "`io_errors` halves in this many requests to the cache "
                   "device. At 0 it never does.",
                   &Settings::io_error_halflife, UINT32_MAX),
  };
}

// Bytes in bcache's form. They are a metric too, if that is named.
Attribute Size(absl::string_view name, std::string help,
               uint64_t CacheStatus::* field, std::string metric = "") {
  Attribute row = {.path = absl::StrCat("cache/", name),
                   .help = std::move(help),
                   .show = [=](const View& view) {
                     return ShowHumanBytes(view.all.cache.*field);
                   }};
  if (metric.empty()) return row;
  const bool counts = metric.ends_with("_total");
  row.metric = {
      .name = std::move(metric),
      .type = counts ? Metric::Type::kCounter : Metric::Type::kGauge,
      .value = [=](const View& view) { return view.all.cache.*field; }};
  return row;
}

std::string ShowState(const View& view) {
  if (!view.all.cache.working()) return "no cache";
  return view.all.array.journal.dirty_bytes > 0 ? "dirty" : "clean";
}

io::Task<absl::Status> ClearTotals(Target target) {
  target.cache.ClearTotals();
  co_return absl::OkStatus();
}

Attributes StateRows() {
  return {
      Text("cache/state",
           "`no cache` if there is none or it has turned itself off, `dirty` "
           "while the journal "
           "holds data that the members lack, and else `clean`.",
           ShowState),
      Text("cache/device", "The cache device.",
           [](const View& v) { return v.all.cache.device; }),
      {.path = "cache/failure",
       .help = "Why the cache has turned itself off, if it has.",
       .show = [](const View& v) { return v.all.cache.failure; },
       .metric = Metric{.name = "cache_failed",
                        .value =
                            [](const View& v) {
                              return v.all.cache.failure.empty() ? 0 : 1;
                            }}},
      {.path = "cache/label",
       .help = "A name of up to 32 bytes, which is kept on the cache device.",
       .show = [](const View& v) { return v.all.cache.label; },
       .tune = [](absl::string_view text,
                  Tunables&) { return cache::CheckLabel(text); },
       .act =
           [](Target target, std::string label) {
             return target.cache.SetLabel(std::move(label));
           }},
      Size("block_size", "The unit of caching.", &CacheStatus::block_bytes),
      Size("bucket_size", "The unit of writing and of eviction.",
           &CacheStatus::bucket_bytes),
      Number("cache/cache_available_percent",
             "How much of the cache holds no dirty data: 100 with a working "
             "cache, and else 0.",
             [](const View& v) -> uint64_t {
               return v.all.cache.working() ? 100 : 0;
             }),
      Size("capacity", "How much data the cache can hold.",
           &CacheStatus::capacity_bytes, "cache_capacity_bytes"),
      Size("cached_data", "How much it holds.", &CacheStatus::cached_bytes,
           "cache_used_bytes"),
      Size("memory", "The memory that its index takes.",
           &CacheStatus::memory_bytes),
      Size("written", "Data written to the cache device since it was attached.",
           &CacheStatus::written_bytes, "cache_written_bytes_total"),
      Size("metadata_written", "All else that was written to it.",
           &CacheStatus::metadata_written_bytes),
      Number(
          "cache/io_errors", "Failed requests and bad checksums, after decay.",
          [](const View& v) { return v.all.cache.io_errors; },
          "cache_io_errors"),
      Number(
          "cache/congested",
          "1 while requests pass the cache by for being slow.",
          [](const View& v) -> uint64_t {
            return v.all.cache.congested ? 1 : 0;
          },
          "cache_congested"),
      Trigger("cache/detach",
              "Write 1 to remove the cache device, as `--remove` does.",
              [](Target target) { return target.cache.Detach(); }),
      Trigger("cache/clear_stats", "Write 1 to set `stats_total` to zero.",
              ClearTotals),
  };
}

struct StatisticRow {
  const char* name;
  Statistic statistic;
  const char* metric;
  const char* help;
};

constexpr std::array<StatisticRow, cache::kStatistics> kStatisticRows = {{
    {"cache_hits", Statistic::kHits, "cache_hits_total",
     "Reads that were wholly in the cache."},
    {"cache_misses", Statistic::kMisses, "cache_misses_total",
     "Reads that were not, or only in part."},
    {"bypassed", Statistic::kBypassedBytes, "cache_bypassed_bytes_total",
     "How much was read or written without being offered to the cache."},
    {"cache_bypass_hits", Statistic::kBypassHits, "cache_bypass_hits_total",
     "Such reads that the cache answered all the same."},
    {"cache_bypass_misses", Statistic::kBypassMisses,
     "cache_bypass_misses_total", "Such reads that it did not."},
    {"cache_miss_collisions", Statistic::kMissCollisions,
     "cache_miss_collisions_total",
     "Times that data was not cached because a write, trim or zero raced with "
     "it."},
    {"cache_readaheads", Statistic::kReadaheads, "cache_readaheads_total",
     "Misses that read ahead."},
}};

// `half_life` is empty for the totals, which alone are metrics.
Attributes StatisticRows(Period period, absl::string_view folder,
                         absl::string_view half_life) {
  const auto add = [&](Attribute row, Metric metric, Attributes& rows) {
    row.path = absl::StrCat("cache/", folder, "/", row.path);
    if (half_life.empty()) {
      row.metric = std::move(metric);
    } else {
      row.help = absl::StrCat("As in `stats_total`, with a half-life of ",
                              half_life, ".");
    }
    rows.push_back(std::move(row));
  };
  Attributes rows;
  for (const StatisticRow& row : kStatisticRows) {
    const auto value = [period, row](const View& view) {
      return view.all.cache.statistics.Get(period, row.statistic);
    };
    const bool is_size = row.statistic == Statistic::kBypassedBytes;
    add({.path = row.name,
         .help = row.help,
         .show =
             [=](const View& v) {
               return is_size ? ShowHumanBytes(value(v))
                              : absl::StrCat(value(v));
             }},
        {.name = row.metric, .type = Metric::Type::kCounter, .value = value},
        rows);
  }
  const auto percent = [period](const View& view) {
    return view.all.cache.statistics.HitPercent(period);
  };
  add({.path = "cache_hit_ratio",
       .help = "Hits as a percentage of hits and misses.",
       .show =
           [=](const View& v) {
             return absl::StrCat(static_cast<int>(percent(v)));
           }},
      {.name = "cache_hit_ratio",
       .value = [=](const View& v) { return percent(v) / 100; }},
      rows);
  return rows;
}

}  // namespace

Attributes CacheAttributes() {
  Attributes all;
  for (const Attributes& rows :
       {PolicyRows(), StateRows(),
        StatisticRows(Period::kTotal, "stats_total", ""),
        StatisticRows(Period::kDay, "stats_day", "a day"),
        StatisticRows(Period::kHour, "stats_hour", "an hour"),
        StatisticRows(Period::kFiveMinutes, "stats_five_minute",
                      "five minutes")}) {
    all.insert(all.end(), rows.begin(), rows.end());
  }
  return all;
}

}  // namespace nbdraid::control
