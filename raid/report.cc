#include "raid/report.h"

#include <algorithm>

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
          .lost = engine.dirty.LostRanges()};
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
  return status;
}

}  // namespace nbdraid::raid
