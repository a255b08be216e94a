#include "raid/report.h"

#include <algorithm>
#include <vector>

#include "absl/container/btree_map.h"
#include "raid/cell_ranges.h"
#include "raid/engine.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

DeviceStatus ReportDevice(const Component& component) {
  const Standing& standing = component.standing;
  return {
      .name = component.name(),
      .number = component.number(),
      .uuid = component.superblock.device_uuid,
      .role = standing.failure.empty() ? standing.role : DeviceRole::kFaulty,
      .slot = standing.slot < 0 ? std::nullopt : std::optional(standing.slot),
      .wants_replacement = standing.wants_replacement,
      .read_errors = standing.read_errors,
      .blocks_mended = standing.blocks_mended,
      .blocks_suspected = standing.blocks_suspected,
      .bad_blocks = component.bad_blocks.Ranges(),
      .failure = standing.failure,
      .traffic = component.traffic};
}

ConsistencyPolicy PolicyOf(const Engine& engine) {
  if (engine.journal.log()) return ConsistencyPolicy::kJournal;
  if (engine.context.geometry.level == Level::kPlain)
    return ConsistencyPolicy::kNone;
  if (engine.recorder.bitmap()) return ConsistencyPolicy::kBitmap;
  return engine.recorder.newest().has(kPplFeatures)
             ? ConsistencyPolicy::kPpl
             : ConsistencyPolicy::kResync;
}

JournalStatus ReportJournal(const Engine& engine) {
  const std::shared_ptr<Log>& log = engine.journal.log();
  return {.size_bytes = log ? log->ring.pages() * kPageSize : 0,
          .used_bytes = log ? log->space.used() * kPageSize : 0,
          .dirty_bytes = engine.dirty.index().pages() * kPageSize,
          .dirty_limit = engine.context.dirty_limit() * kPageSize,
          .draining_bytes = engine.drainer.draining_pages() * kPageSize,
          .replay_bytes = engine.backlog.pages() * kPageSize,
          .writeback_rate =
              engine.drainer.policy().Rate(engine.context.settings.writeback),
          .failed = engine.journal_lost || engine.roster.journal_broken(),
          .mirror_lost = engine.roster.mirror_lost(),
          .halted = engine.journal.halted(),
          .lost = engine.journal.halted() ? engine.drainer.stranded()
                                          : engine.dirty.LostRanges()};
}

void ReportBadRows(const Engine& engine, ArrayStatus& status) {
  const Geometry& geometry = engine.context.geometry;
  absl::btree_map<Row, SlotSet> bad;
  for (const ComponentPtr& member : engine.roster.Writable()) {
    if (member->standing.role == DeviceRole::kReplacement) continue;
    for (const Row row : member->bad_blocks.rows())
      bad[row].insert(member->standing.slot);
  }
  for (const auto& [row, entry] : engine.context.unreadable.rows()) {
    if (!entry.slots.empty()) bad[row] |= entry.slots;
  }
  std::vector<Cell> lost;
  for (const auto& [row, slots] : bad) {
    const SlotSet unreadable = slots | engine.roster.Missing(row);
    const int to_confirm =
        engine.context.unsynced.TrustOf(row) == Trust::kSuspect ? 1 : 0;
    if (unreadable.size() + to_confirm <= geometry.parity_members()) continue;
    for (const int slot : unreadable& geometry.RolesOf(row).data) {
      const Cell cell{.row = row, .slot = slot};
      if (!engine.dirty.index().Find(cell)) lost.push_back(cell);
    }
  }
  status.bad_rows = bad.size();
  status.unreadable = RangesOf(geometry, lost);
}

}  // namespace

ArrayStatus Report(const Engine& engine) {
  const Context& context = engine.context;
  const Superblock& newest = engine.recorder.newest();
  const std::shared_ptr<Bitmap>& bitmap = engine.recorder.bitmap();
  const uint64_t active_rows = io::DivideUp(engine.cache.dirty_pages(),
                                            context.geometry.data_members()) +
                               engine.write_through.rows_in_flight();
  ArrayStatus status{
      .geometry = context.geometry,
      .metadata = newest.metadata(),
      .uuid = newest.array_uuid,
      .name = newest.name,
      .created = newest.created,
      .updated = newest.updated,
      .events = newest.events,
      .policy = PolicyOf(engine),
      .bitmap_chunk_bytes = bitmap ? bitmap->region_rows() * kPageSize : 0,
      .read_only = context.read_only,
      .clean = !engine.recorder.marks().dirty,
      .degraded = engine.roster.degraded(),
      .failed = engine.roster.failed(),
      .stripe_cache_active =
          std::min(active_rows, context.settings.stripe_cache_rows),
      .sync = engine.syncer.Status(),
      .journal = ReportJournal(engine),
      .counters = context.counters};
  for (const ComponentPtr& component : engine.roster.components())
    status.devices.push_back(ReportDevice(*component));
  ReportBadRows(engine, status);
  return status;
}

}  // namespace nbdraid::raid
