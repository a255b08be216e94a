#include <array>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "control/md_words.h"
#include "control/rows.h"
#include "control/sections.h"
#include "control/setting.h"

namespace nbdraid::control {
namespace {

constexpr std::array<absl::string_view, 3> kWritableStates = {
    "readonly", "clean", "active"};

std::string DashedUuid(const View& view) {
  std::string text;
  for (size_t i = 0; i < view.all.array.uuid.size(); ++i) {
    if (i == 4 || i == 6 || i == 8 || i == 10) text += '-';
    absl::StrAppendFormat(&text, "%02x", view.all.array.uuid[i]);
  }
  return text;
}

std::string ShowState(const View& view) {
  const raid::ArrayStatus& array = view.all.array;
  if (array.failed) return "broken";
  if (array.read_only) return "readonly";
  return array.clean ? "clean" : "active";
}

Attribute ArrayState() {
  return {.path = "md/array_state",
          .help =
              "`clean`, `active` (marked dirty), `readonly`, or `broken` once "
              "too many members have failed. Write `readonly` to refuse "
              "writes, and `clean` or `active` to take them again.",
          .show = ShowState,
          .tune = OneOf(kWritableStates),
          .act = [](Target target, const std::string& text) {
            return target.array.SetReadOnly(
                *ParseChoice(text, kWritableStates) == 0);
          }};
}

}  // namespace

Attributes StateAttributes() {
  return {
      Setting("md/journal_mode",
              "`write-through` answers a write once it is on the members, "
              "`write-back` once it is in the journal. The mode in force is in "
              "brackets. Leaving write-back drains first.",
              &raid::Settings::journal_mode,
              Choice<raid::JournalMode>(kJournalModes)),
      Setting(
          "md/stream_bypass",
          "Which full stripes pass the log by: `off`, `free` (those in free "
          "space, which is safe) or `always`. After a crash and a lost member, "
          "`always` may leave the blocks that were being written unreadable.",
          &raid::Settings::stream_bypass,
          Choice<raid::StreamBypass>(kStreamBypasses)),
      Setting("md/stripe_cache_size",
              "The size of the stripe cache, in rows of one 4 KiB page for "
              "each member, from 17 to 1048576.",
              &raid::Settings::stripe_cache_rows,
              Count(raid::kMinStripeCacheRows, raid::kMaxStripeCacheRows)),
      Number(
          "md/stripe_cache_active", "Rows of the stripe cache in use.",
          [](const View& v) { return v.all.array.stripe_cache_active; },
          "stripe_cache_active_rows"),
      ArrayState(),
      Text("md/level",
           "`raid4`, `raid5`, `raid6`, or `linear` for a plain volume.",
           [](const View& v) {
             return raid::LevelName(v.all.array.geometry.level);
           }),
      Number(
          "md/raid_disks", "Slots for members.",
          [](const View& v) -> uint64_t {
            return v.all.array.geometry.members;
          },
          "raid_disks"),
      Number("md/chunk_size", "The size of a chunk, in bytes.",
             [](const View& v) { return v.all.array.geometry.chunk_bytes; }),
      Number("md/layout", "md's number for the layout. 2 is left-symmetric.",
             [](const View& v) -> uint64_t {
               return v.all.array.geometry.layout;
             }),
      Number("md/component_size", "The part of each member in use, in KiB.",
             [](const View& v) {
               return v.all.array.geometry.member_bytes() / io::kKiB;
             }),
      Number(
          "md/degraded", "Slots with no member that is wholly in sync.",
          [](const View& v) -> uint64_t { return v.all.array.degraded; },
          "degraded"),
      Number(
          "md/failed", "1 if more members have failed than the level allows.",
          [](const View& v) -> uint64_t { return v.all.array.failed; },
          "failed"),
      Text("md/consistency_policy",
           "What makes parity right after a crash: `journal`, `bitmap`, `ppl`, "
           "`resync` or `none`.",
           [](const View& v) { return PolicyName(v.all.array.policy); }),
      Text("md/metadata_version",
           "`1.0`, `1.1`, `1.2`, or `none` for a plain volume.",
           [](const View& v) {
             return v.all.array.geometry.level == raid::Level::kPlain
                        ? "none"
                        : raid::MetadataName(v.all.array.metadata);
           }),
      Text("md/saved_settings",
           "The settings that the devices keep for every start: a line of "
           "NAME=VALUE for each.",
           [](const View& v) {
             return absl::StrJoin(v.all.saved, "\n", absl::PairFormatter("="));
           }),
      Text("md/uuid", "The array's UUID.", DashedUuid),
  };
}

Attributes DataAttributes() {
  return {
      Number(
          "md/used_data", "Bytes of the array that are not free space.",
          [](const View& v) { return v.all.array.used_bytes; }, "used_bytes"),
      Number(
          "md/unprotected_data",
          "Those of them that have less than the level's full redundancy.",
          [](const View& v) { return v.all.array.unprotected_bytes; },
          "unprotected_bytes"),
      Number(
          "md/bad_rows",
          "Rows that bad blocks have cost some or all of their redundancy.",
          [](const View& v) { return v.all.array.bad_rows; }, "bad_rows"),
      Number(
          "md/lost_data",
          "Bytes that cannot be read: those in `lost_ranges` and "
          "`unreadable_ranges`.",
          [](const View& v) { return LostBytes(v.all.array); }, "lost_bytes"),
      Text("md/unreadable_ranges",
           "Data in bad blocks that parity cannot replace: a line for each "
           "range, with its offset and length in bytes.",
           [](const View& v) { return ShowRanges(v.all.array.unreadable, 1); }),
  };
}

}  // namespace nbdraid::control
