#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "control/rows.h"
#include "control/sections.h"
#include "control/table.h"

namespace nbdraid::control {
namespace {

using raid::Counters;

Attribute Counter(const char* name, std::string help,
                  uint64_t Counters::* field) {
  return Number(
      absl::StrCat("md/stats/", name), std::move(help),
      [=](const View& v) { return v.all.array.counters.*field; },
      absl::StrCat(name, "_total"));
}

uint64_t FreeBlocks(const View& view) {
  const raid::JournalStatus& journal = view.all.array.journal;
  return (journal.dirty_limit -
          std::min(journal.dirty_limit, journal.dirty_bytes)) /
         io::kPageSize;
}

std::string ShowDevices(const View& view) {
  std::vector<std::string> lines;
  for (const raid::DeviceStatus& device : view.all.array.devices) {
    const raid::DeviceTraffic& traffic = device.traffic;
    lines.push_back(absl::StrCat(
        ShortName(view.all.array, device), " reads=", traffic.reads,
        " bytes_read=", traffic.bytes_read, " writes=", traffic.writes,
        " bytes_written=", traffic.bytes_written,
        " flushes=", traffic.flushes));
  }
  return absl::StrJoin(lines, "\n");
}

io::Task<absl::Status> ClearStats(Target target) {
  target.array.ClearCounters();
  co_return absl::OkStatus();
}

}  // namespace

Attributes StatsAttributes() {
  return {
      Trigger("md/clear_stats",
              "Write 1 to set the counters in `stats/` to zero.", ClearStats),
      Number(
          "md/stats/error", "1 if the journal has died.",
          [](const View& v) -> uint64_t { return v.all.array.journal.failed; }),
      Number("md/stats/blocks", "4 KiB blocks that may be dirty.",
             [](const View& v) {
               return v.all.array.journal.dirty_limit / io::kPageSize;
             }),
      Number("md/stats/free_blocks", "Those of them that are not.", FreeBlocks),
      Number(
          "md/stats/writeback_blocks", "Blocks being drained now.",
          [](const View& v) {
            return v.all.array.journal.draining_bytes / io::kPageSize;
          },
          "draining_bytes", io::kPageSize),
      Counter("read_blocks",
              "Blocks read by clients, but for hits in the SSD cache.",
              &Counters::reads),
      Counter("read_hits", "Blocks read from the stripe cache or the log.",
              &Counters::read_hits),
      Counter("write_blocks", "Blocks written by clients.", &Counters::writes),
      Counter("write_hits_uncommitted",
              "Blocks written over dirty data that was not yet flushed.",
              &Counters::write_hits_uncommitted),
      Counter("write_hits_committed",
              "Blocks written over dirty data that was flushed.",
              &Counters::write_hits_committed),
      Counter("writes_bypassed", "Blocks written through to the members.",
              &Counters::writes_bypassed),
      Counter("writes_allocated", "Blocks that a write made dirty.",
              &Counters::writes_allocated),
      Counter("writes_blocked", "Blocks whose write had to wait for room.",
              &Counters::writes_blocked),
      Counter("flushes", "Flush requests from clients.",
              &Counters::flush_requests),
      Counter("discards", "Blocks trimmed by clients.", &Counters::discards),
      Counter("full_stripe_writes", "Rows written whole, with no reads.",
              &Counters::full_stripe_rows),
      Counter("streamed_rows", "Those of them that passed the log by.",
              &Counters::streamed_rows),
      Counter("read_modify_writes",
              "Rows whose parity came from their old data and parity.",
              &Counters::read_modify_write_rows),
      Counter("reconstruct_writes",
              "Rows whose parity came from the rest of their data.",
              &Counters::reconstruct_write_rows),
      Text("md/stats/devices",
           "A line for each device, with its requests, bytes and flushes.",
           ShowDevices),
  };
}

}  // namespace nbdraid::control
