#include "control/rows.h"
#include "control/sections.h"

namespace nbdraid::control {

Attributes JournalAttributes() {
  return {
      Number(
          "md/journal_size",
          "The size of the log, in bytes. 0 with no working journal.",
          [](const View& v) { return v.all.array.journal.size_bytes; },
          "journal_size_bytes"),
      Number(
          "md/journal_used", "The part of the log in use, in bytes.",
          [](const View& v) { return v.all.array.journal.used_bytes; },
          "journal_used_bytes"),
      Number(
          "md/journal_failed",
          "1 if the journal has died, and none has been added since.",
          [](const View& v) -> uint64_t { return v.all.array.journal.failed; },
          "journal_failed"),
      Number(
          "md/journal_degraded",
          "1 if one of two journals has died or was missing at the start, "
          "until another is added or the journal is removed.",
          [](const View& v) -> uint64_t {
            return v.all.array.journal.mirror_lost;
          },
          "journal_degraded"),
      Number(
          "md/journal_halted",
          "1 while writes fail because the journal has died with the only copy "
          "of some data.",
          [](const View& v) -> uint64_t { return v.all.array.journal.halted; },
          "journal_halted"),
      Text("md/lost_ranges",
           "Data that was only in a journal that died: a line for each range, "
           "with its offset and length in bytes.",
           [](const View& v) {
             return ShowRanges(v.all.array.journal.lost, 1);
           }),
  };
}

}  // namespace nbdraid::control
