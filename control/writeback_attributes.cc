#include "absl/time/time.h"
#include "control/rows.h"
#include "control/sections.h"
#include "control/setting.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

using raid::WritebackSettings;

// Milliseconds, of which 0 stands for no limit.
Form<absl::Duration> Age() {
  const Form<absl::Duration> time = Time(absl::Milliseconds(1));
  return {[=](absl::Duration age) {
            return age == absl::InfiniteDuration() ? "0" : time.show(age);
          },
          [=](absl::string_view text) -> absl::StatusOr<absl::Duration> {
            ASSIGN_OR_RETURN(const absl::Duration age, time.parse(text));
            return age == absl::ZeroDuration() ? absl::InfiniteDuration() : age;
          }};
}

Attribute WritebackRate() {
  Attribute row = Setting(
      "md/writeback_rate",
      "The speed of background draining. It reads as bytes a second, such as "
      "`4.0M`. Write sectors a second, or a size with a suffix; that holds "
      "while `writeback_percent` is 0, and 0 sets no limit.",
      &WritebackSettings::rate, Size(kNoLimit, io::kSectorSize));
  row.show = [](const View& view) {
    const WritebackSettings& settings = view.all.tunables.array.writeback;
    return ShowHumanBytes(settings.percent == 0
                              ? settings.rate
                              : view.all.array.journal.writeback_rate);
  };
  row.metric = {"writeback_rate_bytes", [](const View& v) {
                  return v.all.array.journal.writeback_rate;
                }};
  return row;
}

Attribute DirtyLimit() {
  Attribute row = Number(
      "md/dirty_limit",
      "The most dirty data, in bytes, rounded down to 4 KiB. Write a size such "
      "as `2G`, or `default` "
      "for what the stripe cache holds. Above that, Linux may be unable to "
      "recover the array after a crash, and a journal that dies loses data.",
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
      Setting("md/high_watermark",
              "Draining starts above this percentage of `dirty_limit`.",
              &WritebackSettings::high_watermark, Count(0, 100)),
      Setting("md/low_watermark",
              "Draining stops at this percentage of `dirty_limit`. It may not "
              "be above `high_watermark`.",
              &WritebackSettings::low_watermark, Count(0, 100)),
      Setting("md/max_age",
              "Data that has been dirty for this many milliseconds is drained. "
              "0 sets no limit.",
              &WritebackSettings::max_age, Age()),
      Setting("md/writeback_delay",
              "Background draining starts this many seconds after a clean "
              "cache became dirty.",
              &WritebackSettings::delay, Time(absl::Seconds(1))),
      Setting("md/pause_writeback",
              "Background draining waits until clients have left the members "
              "alone for this many milliseconds.",
              &WritebackSettings::pause, Time(millisecond)),
      Setting("md/writeback_running",
              "If 0, only what blocks a writer or was asked for is drained.",
              &WritebackSettings::running, Switch()),
      Setting("md/cleaner",
              "If 1, everything is drained, and new writes go through to the "
              "members.",
              &WritebackSettings::cleaner, Switch()),
      Setting("md/writeback_percent",
              "While clients are active, `writeback_rate` is steered to keep "
              "this percentage of `dirty_limit` dirty. 0 turns that off.",
              &WritebackSettings::percent, Count(0, 100)),
      WritebackRate(),
      Setting("md/writeback_jobs", "The most rows being drained at once.",
              &WritebackSettings::jobs, Count(1, UINT32_MAX)),
      Setting("md/autocommit_time",
              "An answered write is flushed within this many milliseconds.",
              &WritebackSettings::autocommit_time,
              Time(millisecond, 3'600'000)),
      Setting("md/autocommit_blocks",
              "Answered writes are flushed once this many 4 KiB blocks of them "
              "have gathered.",
              &WritebackSettings::autocommit_blocks, Count(0, UINT32_MAX)),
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
