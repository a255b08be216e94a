#include "raid/report.h"

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/btree_map.h"
#include "io/buffer.h"
#include "raid/engine.h"
#include "raid/format/bitmap.h"
#include "raid/format/superblock.h"
#include "raid/log/log.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/state/unsynced_rows.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/row_set.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

DeviceStatus ReportDevice(const ArrayDevice& device) {
  const DeviceState& state = device.state;
  return {.name = device.name(),
          .number = device.number(),
          .uuid = device.superblock.device_uuid,
          .role = state.failure.empty() ? state.role : DeviceRole::kFaulty,
          .slot = state.slot < 0 ? std::nullopt : std::optional(state.slot),
          .wants_replacement = state.wants_replacement,
          .read_errors = state.read_errors,
          .blocks_mended = state.blocks_mended,
          .blocks_suspected = state.blocks_suspected,
          .bad_blocks = device.bad_blocks.Ranges(),
          .failure = state.failure,
          .traffic = device.traffic};
}

ConsistencyPolicy PolicyOf(const Engine& engine) {
  if (engine.journal.log()) return ConsistencyPolicy::kJournal;
  if (!engine.env.traits.has_write_hole) return ConsistencyPolicy::kNone;
  if (engine.metadata.bitmap()) return ConsistencyPolicy::kBitmap;
  return engine.metadata.newest().has(kPplFeatures)
             ? ConsistencyPolicy::kPpl
             : ConsistencyPolicy::kResync;
}

JournalStatus ReportJournal(const Engine& engine) {
  const std::shared_ptr<Log>& log = engine.journal.log();
  return {.size_bytes = log ? log->ring.pages() * kPageSize : 0,
          .used_bytes = log ? log->space.used() * kPageSize : 0,
          .dirty_bytes = engine.dirty.index().pages() * kPageSize,
          .dirty_limit = engine.tuning.dirty_limit() * kPageSize,
          .draining_bytes = engine.planner.draining_pages() * kPageSize,
          .replay_bytes = engine.pending.pages() * kPageSize,
          .writeback_rate =
              engine.planner.policy().Rate(engine.tuning.settings().writeback),
          .failed = engine.journal_lost || engine.table.journal_broken(),
          .mirror_lost = engine.table.mirror_lost(),
          .halted = engine.halt.halted(),
          .lost = engine.halt.halted() ? engine.halt.stranded()
                                       : engine.dirty.LostRanges()};
}

void ReportBadRows(const Engine& engine, ArrayStatus& status) {
  absl::btree_map<Row, SlotSet> bad;
  for (const ArrayDevicePtr& member : engine.table.Writable()) {
    if (member->state.role == DeviceRole::kReplacement) continue;
    for (const Row row : member->bad_blocks.rows())
      bad[row].insert(member->state.slot);
  }
  for (const auto& [row, entry] : engine.errors.rows().rows()) {
    if (!entry.slots.empty()) bad[row] |= entry.slots;
  }
  std::vector<Cell> lost;
  for (const auto& [row, slots] : bad) {
    const SlotSet unreadable = slots | engine.table.Missing(row);
    const int to_confirm =
        engine.marks.unsynced().TrustOf(row) == Trust::kSuspect ? 1 : 0;
    if (unreadable.size() + to_confirm <= engine.map.parity_members()) continue;
    for (const int slot : unreadable& engine.map.RolesOf(row).data) {
      const Cell cell{.row = row, .slot = slot};
      if (!engine.dirty.index().Find(cell)) lost.push_back(cell);
    }
  }
  status.bad_rows = bad.size();
  status.unreadable = engine.map.RangesOf(lost);
}

// The rows in use that the array could not afford to lose a member of.
uint64_t UnprotectedRows(const Engine& engine, uint64_t used_rows) {
  const RowRange all = engine.map.all_rows();
  RowSet rows;
  if (const UnsyncedRows& unsynced = engine.marks.unsynced(); unsynced.from())
    rows = unsynced.ahead().GapsIn({*unsynced.from(), all.end});
  uint64_t at_least = 0;
  for (const int slot : engine.table.slots()) {
    const ArrayDevicePtr& member = engine.table.Holder(slot);
    if (!member) return used_rows;
    const DeviceState& state = member->state;
    if (state.role == DeviceRole::kActive) continue;
    // See DeviceTable::PromoteIfNeeded: without maps it counts only once whole.
    rows.Add(member->has_maps ? state.rebuilt_in_maps.GapsIn(all)
                              : state.ahead.GapsIn({state.rebuilt, all.end}));
    if (!member->has_maps) at_least = 1;
  }
  if (!rows.empty()) rows.Erase(engine.space.rows());
  return std::max(rows.rows(), at_least);
}

void ReportSpace(const Engine& engine, ArrayStatus& status) {
  const uint64_t row_bytes = engine.map.data_members() * kPageSize;
  const uint64_t used_rows = engine.map.rows() - engine.space.rows().rows();
  status.used_bytes = std::min(used_rows * row_bytes, engine.info.size);
  status.unprotected_bytes = std::min(
      status.used_bytes,
      (UnprotectedRows(engine, used_rows) + status.bad_rows) * row_bytes);
  status.blank_bytes = engine.marks.blank().rows() * row_bytes;
  status.streaming = engine.marks.streaming();
}

}  // namespace

ArrayStatus Report(const Engine& engine) {
  const Superblock& newest = engine.metadata.newest();
  const std::shared_ptr<Bitmap>& bitmap = engine.metadata.bitmap();
  const uint64_t active_rows =
      io::DivideUp(engine.cache.dirty_pages(), engine.map.data_members()) +
      engine.write_through.rows_in_flight();
  ArrayStatus status{
      .geometry = engine.map.geometry(),
      .metadata = newest.metadata(),
      .uuid = newest.array_uuid,
      .name = newest.name,
      .created = newest.created,
      .updated = newest.updated,
      .events = newest.events,
      .policy = PolicyOf(engine),
      .bitmap_chunk_bytes = bitmap ? bitmap->region_rows() * kPageSize : 0,
      .read_only = engine.run.read_only(),
      .clean = !engine.marks.dirty(),
      .degraded = engine.table.degraded(),
      .failed = engine.table.failed(),
      .stripe_cache_active =
          std::min(active_rows, engine.tuning.settings().stripe_cache_rows),
      .sync = engine.syncer.Status(),
      .journal = ReportJournal(engine),
      .counters = engine.activity.counters};
  for (const ArrayDevicePtr& device : engine.table.devices())
    status.devices.push_back(ReportDevice(*device));
  ReportBadRows(engine, status);
  ReportSpace(engine, status);
  return status;
}

}  // namespace nbdraid::raid
