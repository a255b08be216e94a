#include "control/md_words.h"
#include "tools/daemon/report.h"
#include "tools/output/json.h"

namespace nbdraid::tools {
namespace {

Json Ranges(const std::vector<raid::ByteRange>& ranges) {
  Json list = Json::array();
  for (const auto& [offset, length] : ranges)
    list.push_back({{"offset", offset}, {"length", length}});
  return list;
}

Json Devices(const raid::ArrayStatus& array) {
  Json list = Json::array();
  for (const raid::DeviceStatus& device : array.devices) {
    list.push_back({{"path", device.name},
                    {"number", device.number},
                    {"slot", HoldsSlot(device) ? Json(*device.slot) : Json()},
                    {"state", RoleWords(device.role)},
                    {"failure", device.failure},
                    {"read_errors", device.read_errors},
                    {"mended_blocks", device.blocks_mended},
                    {"suspected_blocks", device.blocks_suspected},
                    {"wants_replacement", device.wants_replacement},
                    {"bad_blocks", Ranges(device.bad_blocks)}});
  }
  return list;
}

Json Journal(const control::Snapshot& now) {
  const raid::JournalStatus& journal = now.array.journal;
  if (journal.size_bytes == 0 && !journal.failed) return {};
  return {{"mode", control::JournalModeName(now.tunables.array.journal_mode)},
          {"failed", journal.failed},
          {"degraded", journal.mirror_lost},
          {"halted", journal.halted},
          {"size_bytes", journal.size_bytes},
          {"used_bytes", journal.used_bytes},
          {"dirty_bytes", journal.dirty_bytes},
          {"lost", Ranges(journal.lost)}};
}

Json Sync(const raid::SyncStatus& sync) {
  return {{"action", control::SyncActionName(sync.action)},
          {"completed", control::SyncFraction(sync)},
          {"resync_pending", sync.resync_pending},
          {"mismatch_sectors", sync.mismatch_sectors}};
}

Json Cache(const cache::CacheStatus& cache) {
  if (!cache.attached()) return {};
  return {{"path", cache.device},
          {"failure", cache.failure},
          {"capacity_bytes", cache.capacity_bytes},
          {"cached_bytes", cache.cached_bytes}};
}

}  // namespace

std::string DetailJson(const Served& served, const control::Snapshot& now) {
  const raid::ArrayStatus& array = now.array;
  const raid::Geometry& geometry = array.geometry;
  Json json = {{"array", now.name},
               {"level", raid::LevelName(geometry.level)},
               {"size_bytes", served.stack.array().info().size},
               {"sector_bytes", SectorBytes(served)},
               {"raid_devices", geometry.members},
               {"state", StateWords(array)},
               {"degraded", array.degraded},
               {"failed", array.failed},
               {"bad_rows", array.bad_rows},
               {"unreadable", Ranges(array.unreadable)},
               {"read_only", array.read_only},
               {"consistency_policy", control::PolicyName(array.policy)}};
  if (!IsPlain(array)) {
    json.update({{"name", array.name},
                 {"uuid", raid::FormatUuid(array.uuid)},
                 {"metadata", raid::MetadataName(array.metadata)},
                 {"layout", raid::LayoutName(geometry.layout)},
                 {"chunk_bytes", geometry.chunk_bytes},
                 {"member_bytes", geometry.member_bytes()},
                 {"created", absl::ToUnixSeconds(array.created)},
                 {"updated", absl::ToUnixSeconds(array.updated)},
                 {"events", array.events}});
  }
  json.update({{"socket", served.socket},
               {"listen", served.options.listen},
               {"clients", served.clients},
               {"sync", Sync(array.sync)},
               {"journal", Journal(now)},
               {"cache", Cache(now.cache)},
               {"devices", Devices(array)}});
  if (served.attached) json["block_device"] = served.attached->path();
  return Dump(json);
}

}  // namespace nbdraid::tools
