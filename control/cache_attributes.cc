#include <array>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/superblock.h"
#include "control/rows.h"
#include "control/sections.h"
#include "control/setting.h"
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

Attribute Threshold(std::string path, absl::string_view requests,
                    absl::Duration Settings::* field) {
  return Setting(
      std::move(path),
      absl::StrCat(
          "Requests pass the cache by while its ", requests,
          " keep taking more microseconds than this. 0 turns that off."),
      field, Time(absl::Microseconds(1)));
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
               "reads, and `none` nothing. `writeback` is `writethrough` with "
               "the journal in write-back, and needs a journal.",
       .show = ShowMode,
       .tune = TuneMode},
      Setting("cache/cache_replacement_policy",
              "What leaves a full cache: `lru`, `fifo`, `random`, or `s3fifo`, "
              "which resists scans.",
              &Settings::replacement, Choice<cache::Replacement>(kPolicies)),
      Setting("cache/sequential_cutoff",
              "A sequential stream passes the cache by once it is this long. 0 "
              "caches everything.",
              &Settings::sequential_cutoff, Size()),
      Setting("cache/sequential_merge",
              "If 1, the latest 128 streams are followed from request to "
              "request. If 0, each request is judged by its own length.",
              &Settings::sequential_merge, Switch()),
      Setting("cache/readahead",
              "How much more is read and cached after a miss, up to 32M. It "
              "stops at what is cached.",
              &Settings::readahead, Size(cache::kMaxReadahead)),
      Setting("cache/discard",
              "If 1, each bucket is trimmed before it is filled.",
              &Settings::discard, Switch()),
      Threshold("cache/congested_read_threshold_us", "reads",
                &Settings::congested_read_threshold),
      Threshold("cache/congested_write_threshold_us", "writes",
                &Settings::congested_write_threshold),
      Setting("cache/io_error_limit",
              "The cache turns itself off when `io_errors` reaches this.",
              &Settings::io_error_limit, Count(0, UINT32_MAX)),
      Setting("cache/io_error_halflife",
              "`io_errors` halves in this many requests to the cache device. "
              "At 0 it never does.",
              &Settings::io_error_halflife, Count(0, UINT32_MAX)),
  };
}

Reading Field(uint64_t CacheStatus::* field) {
  return [=](const View& view) { return view.all.cache.*field; };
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
           "while the journal holds data that the members lack, and else "
           "`clean`.",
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
      HumanBytes("cache/block_size", "The unit of caching.",
                 Field(&CacheStatus::block_bytes)),
      HumanBytes("cache/bucket_size", "The unit of writing and of eviction.",
                 Field(&CacheStatus::bucket_bytes)),
      Number("cache/cache_available_percent",
             "How much of the cache holds no dirty data: 100 with a working "
             "cache, and else 0.",
             [](const View& v) -> uint64_t {
               return v.all.cache.working() ? 100 : 0;
             }),
      HumanBytes("cache/capacity", "How much data the cache can hold.",
                 Field(&CacheStatus::capacity_bytes), "cache_capacity_bytes"),
      HumanBytes("cache/cached_data", "How much it holds.",
                 Field(&CacheStatus::cached_bytes), "cache_used_bytes"),
      HumanBytes("cache/memory", "The memory that its index takes.",
                 Field(&CacheStatus::memory_bytes)),
      HumanBytes("cache/written",
                 "Data written to the cache device since it was attached.",
                 Field(&CacheStatus::written_bytes),
                 "cache_written_bytes_total"),
      HumanBytes("cache/metadata_written", "All else that was written to it.",
                 Field(&CacheStatus::metadata_written_bytes)),
      Number("cache/io_errors",
             "Failed requests and bad checksums, after decay.",
             Field(&CacheStatus::io_errors), "cache_io_errors"),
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
  const std::string prefix = absl::StrCat("cache/", folder, "/");
  Attributes rows;
  for (const StatisticRow& row : kStatisticRows) {
    const Reading value = [=](const View& view) {
      return view.all.cache.statistics.Get(period, row.statistic);
    };
    rows.push_back(
        row.statistic == Statistic::kBypassedBytes
            ? HumanBytes(prefix + row.name, row.help, value, row.metric)
            : Number(prefix + row.name, row.help, value, row.metric));
  }
  const auto percent = [=](const View& view) {
    return view.all.cache.statistics.HitPercent(period);
  };
  rows.push_back(Number(prefix + "cache_hit_ratio",
                        "Hits as a percentage of hits and misses.", percent));
  rows.back().metric = {"cache_hit_ratio",
                        [=](const View& v) { return percent(v) / 100; }};
  if (half_life.empty()) return rows;
  for (Attribute& row : rows) {
    row.help = absl::StrCat("As in `stats_total`, with a half-life of ",
                            half_life, ".");
    row.metric.reset();
  }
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
