#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "control/md_attributes.h"
#include "control/rows.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

using raid::WritebackSettings;

Attribute DurationSetting(std::string path, std::string help,
                          absl::Duration WritebackSettings::* field,
                          absl::Duration unit, uint64_t min, uint64_t max) {
  return {
      .path = std::move(path),
      .help = std::move(help),
      .show =
          [=](const View& view) {
            return absl::StrCat(view.all.tunables.array.writeback.*field /
                                unit);
          },
      .tune = [=](absl::string_view text, Tunables& tunables) -> absl::Status {
        ASSIGN_OR_RETURN(const uint64_t count, ParseNumber(text, min, max));
        tunables.array.writeback.*field = count * unit;
        return absl::OkStatus();
      }};
}

Attribute SwitchSetting(std::string path, std::string help,
                        bool WritebackSettings::* field) {
  return {
      .path = std::move(path),
      .help = std::move(help),
      .show =
          [=](const View& view) {
            return view.all.tunables.array.writeback.*field ? "1" : "0";
          },
      .tune = [=](absl::string_view text, Tunables& tunables) -> absl::Status {
        ASSIGN_OR_RETURN(const uint64_t on, ParseNumber(text, 0, 1));
        tunables.array.writeback.*field = on == 1;
        return absl::OkStatus();
      }};
}

Attribute MaxAge() {
  return {
      .path = "md/max_age",
      .help =
          "Data that has been dirty for this many milliseconds is drained. 0 "
          "sets no limit.",
      .show =
          [](const View& view) {
            const absl::Duration age =
                view.all.tunables.array.writeback.max_age;
            return absl::StrCat(age == absl::InfiniteDuration()
                                    ? 0
                                    : absl::ToInt64Milliseconds(age));
          },
      .tune = [](absl::string_view text, Tunables& tunables) -> absl::Status {
        ASSIGN_OR_RETURN(const uint64_t age, ParseNumber(text, 0, UINT32_MAX));
        tunables.array.writeback.max_age =
            age == 0 ? absl::InfiniteDuration() : absl::Milliseconds(age);
        return absl::OkStatus();
      }};
}

Attribute WritebackRate() {
  return {
      .path = "md/writeback_rate",
      .help =
          "The speed of background draining. It reads as bytes a second, such "
          "as `4.0M`. "
          "Write sectors a second, or a size with a suffix; that holds while "
          "`writeback_percent` is 0, and 0 sets no limit.",
      .show =
          [](const View& view) {
            const WritebackSettings& settings =
                view.all.tunables.array.writeback;
            return ShowHumanBytes(settings.percent == 0
                                      ? settings.rate
                                      : view.all.array.journal.writeback_rate);
          },
      .tune = [](absl::string_view text, Tunables& tunables) -> absl::Status {
        ASSIGN_OR_RETURN(tunables.array.writeback.rate,
                         ParseBytes(text, io::kSectorSize));
        return absl::OkStatus();
      },
      .metric =
          Metric{.name = "writeback_rate_bytes", .value = [](const View& v) {
                   return v.all.array.journal.writeback_rate;
                 }}};
}

Attribute DirtyLimit() {
  Attribute row = Number(
      "md/dirty_limit",
      "The most dirty data, in bytes. Write a size such as `2G`, or `default` "
      "for what the stripe cache holds. "
      "Above that, Linux may be unable to recover the array after a crash, and "
      "a journal that dies loses data.",
      [](const View& v) { return v.all.array.journal.dirty_limit; },
      "dirty_limit_bytes");
  row.tune = [](absl::string_view text, Tunables& tunables) -> absl::Status {
    tunables.array.dirty_limit.reset();
    if (text == "default") return absl::OkStatus();
    ASSIGN_OR_RETURN(tunables.array.dirty_limit, ParseBytes(text));
    return absl::OkStatus();
  };
  return row;
}

}  // namespace

Attributes WritebackAttributes() {
  const absl::Duration millisecond = absl::Milliseconds(1);
  return {
      NumberSetting(
          "md/high_watermark",
          "Draining starts above this percentage of `dirty_limit`.",
          [](raid::Settings& s) -> uint64_t& {
            return s.writeback.high_watermark;
          },
          0, 100),
      NumberSetting(
          "md/low_watermark",
          "Draining stops at this percentage of `dirty_limit`. It may not be "
          "above `high_watermark`.",
          [](raid::Settings& s) -> uint64_t& {
            return s.writeback.low_watermark;
          },
          0, 100),
      MaxAge(),
      DurationSetting("md/writeback_delay",
                      "Background draining starts this many seconds after a "
                      "clean cache became dirty.",
                      &WritebackSettings::delay, absl::Seconds(1), 0,
                      UINT32_MAX),
      DurationSetting("md/pause_writeback",
                      "Background draining waits until clients have left the "
                      "members alone for this many milliseconds.",
                      &WritebackSettings::pause, millisecond, 0, UINT32_MAX),
      SwitchSetting(
          "md/writeback_running",
          "If 0, only what blocks a writer or was asked for is drained.",
          &WritebackSettings::running),
      SwitchSetting("md/cleaner",
                    "If 1, everything is drained, and new writes go through to "
                    "the members.",
                    &WritebackSettings::cleaner),
      NumberSetting(
          "md/writeback_percent",
          "While clients are active, `writeback_rate` is steered to keep this "
          "percentage of `dirty_limit` dirty. 0 turns that off.",
          [](raid::Settings& s) -> uint64_t& { return s.writeback.percent; }, 0,
          100),
      WritebackRate(),
      NumberSetting(
          "md/writeback_jobs", "The most rows being drained at once.",
          [](raid::Settings& s) -> uint64_t& { return s.writeback.jobs; }, 1,
          UINT32_MAX),
      DurationSetting(
          "md/autocommit_time",
          "An answered write is flushed within this many milliseconds.",
          &WritebackSettings::autocommit_time, millisecond, 0, 3'600'000),
      NumberSetting(
          "md/autocommit_blocks",
          "Answered writes are flushed once this many 4 KiB blocks of them "
          "have gathered.",
          [](raid::Settings& s) -> uint64_t& {
            return s.writeback.autocommit_blocks;
          },
          0, UINT32_MAX),
      Number(
          "md/dirty_data",
          "Data that is in the journal and not yet on the members, in bytes.",
          [](const View& v) { return v.all.array.journal.dirty_bytes; },
          "dirty_bytes"),
      DirtyLimit(),
      Trigger("md/flush",
              "Write 1. It returns when all that was dirty is on the members.",
              [](Target target) { return target.array.Drain(); }),
  };
}

}  // namespace nbdraid::control
