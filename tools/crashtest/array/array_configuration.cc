#include "tools/crashtest/array/array_configuration.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "absl/time/time.h"
#include "raid/start.h"

namespace nbdraid::crashtest {
namespace {

using io::kKiB;
using io::kMiB;
using raid::Level;

uint32_t DrawLayout(io::RandomSource& random, Level level) {
  if (level == Level::kRaid4) return 0;
  if (random.OneIn(2)) return raid::kLeftSymmetric;
  if (level == Level::kRaid5) return random.Below(6);
  return random.Pick<uint32_t>({0, 1, 3, 4, 5, 8, 9, 10, 16, 17, 18, 19, 20});
}

raid::Geometry DrawGeometry(io::RandomSource& random) {
  raid::Geometry geometry;
  geometry.level =
      random.Pick({Level::kPlain, Level::kRaid4, Level::kRaid5, Level::kRaid5,
                   Level::kRaid5, Level::kRaid5, Level::kRaid6, Level::kRaid6,
                   Level::kRaid6, Level::kRaid6});
  if (geometry.level == Level::kPlain) {
    geometry.members = 1;
    geometry.chunk_bytes = io::kPageSize;
  } else {
    const int fewest = geometry.level == Level::kRaid6 ? 4 : 2;
    geometry.members = static_cast<int>(fewest + random.Below(4));
    if (random.OneIn(12)) geometry.members += 4;
    if (random.OneIn(20)) {
      geometry.members =
          static_cast<int>(random.OneIn(4) ? 64 : random.Between(12, 64));
    }
    geometry.layout = DrawLayout(random, geometry.level);
    geometry.chunk_bytes =
        kKiB * random.Pick<uint64_t>({4, 4, 4, 8, 8, 16, 16, 64});
    if (geometry.members >= 12 && !random.OneIn(4))
      geometry.chunk_bytes = io::kPageSize;
  }
  uint64_t array_bytes =
      kKiB * random.Pick<uint64_t>({32, 64, 128, 128, 256, 512});
  if (random.OneIn(25)) {
    array_bytes = random.Between(6, 9) * kMiB;
    if (geometry.members > 1 && geometry.members < 8)
      geometry.chunk_bytes <<= random.Below(4);
  }
  const uint64_t stripes =
      io::DivideUp(array_bytes, geometry.stripe_pages() * io::kPageSize);
  geometry.rows = stripes * geometry.chunk_rows();
  return geometry;
}

raid::WritebackSettings DrawWriteback(io::RandomSource& random) {
  raid::WritebackSettings settings;
  if (random.OneIn(2)) return settings;
  settings.high_watermark = random.Pick<uint64_t>({0, 10, 50, 100});
  settings.low_watermark = random.Between(0, settings.high_watermark);
  if (random.OneIn(3))
    settings.max_age = absl::Milliseconds(random.Skewed(5000));
  settings.delay = absl::Seconds(random.Pick({0, 1, 30}));
  settings.pause = absl::Milliseconds(random.Pick({0, 100}));
  settings.running = !random.OneIn(4);
  settings.cleaner = random.OneIn(10);
  settings.percent = random.Pick<uint64_t>({0, 10, 40});
  settings.jobs = random.Pick<uint64_t>({1, 4, 1024});
  settings.autocommit_time = absl::Milliseconds(random.Pick({1, 1000, 60'000}));
  settings.autocommit_blocks = random.Pick<uint64_t>({1, 16, 65536});
  return settings;
}

}  // namespace

ArrayConfiguration ArrayConfiguration::Draw(io::RandomSource& random) {
  ArrayConfiguration config{
      .geometry = DrawGeometry(random),
      .metadata = random.Pick(
          {raid::Metadata::k10, raid::Metadata::k11, raid::Metadata::k12}),
      .block_size = random.Pick<uint32_t>({512, 512, 4096}),
      .journals = random.Pick({0, 0, 1, 1, 1, 1, 1, 1, 1, 2}),
      .journal_bytes =
          raid::kMinJournalBytes +
          (random.OneIn(4) ? random.Below(999) * io::kPageSize : 0),
      .spares = random.OneIn(8) ? 1 : 0,
      .used_disks = random.OneIn(5),
  };
  config.bitmap = config.journals == 0 && random.OneIn(2);
  config.assume_clean = !config.used_disks && random.OneIn(3);
  return config;
}

ArrayConfiguration ArrayConfiguration::Sound(bool journal) const {
  return {.geometry = geometry,
          .metadata = metadata,
          .block_size = block_size,
          .journals = journal ? 1 : 0,
          .journal_bytes = journal_bytes,
          .assume_clean = false};
}

uint64_t ArrayConfiguration::member_device_bytes() const {
  if (plain()) return geometry.member_bytes();
  return geometry.member_bytes() + raid::kMinMemberBytes;
}

std::string ArrayConfiguration::ToString() const {
  return absl::StrFormat(
      "%s, %d members of %d rows, layout %d, chunk %d KiB, metadata %s, "
      "%d-byte sectors, %d journals%s",
      raid::LevelName(geometry.level), geometry.members, geometry.rows,
      geometry.layout, geometry.chunk_bytes / kKiB,
      raid::MetadataName(metadata), block_size, journals,
      bitmap ? ", bitmap" : "");
}

raid::Settings DrawSettings(io::RandomSource& random, bool may_write_back) {
  raid::Settings settings;
  settings.stripe_cache_rows = random.Pick<uint64_t>(
      {raid::kMinStripeCacheRows, raid::kMinStripeCacheRows, 32, 256, 4096});
  if (random.OneIn(3)) {
    settings.sync.speed_max = settings.sync.speed_min =
        random.Pick<uint64_t>({100, 10'000});
  }
  // Retries of one bad sector are not to fail its disk.
  settings.sync.max_read_errors = 10'000;
  if (!may_write_back) return settings;
  if (random.OneIn(8)) settings.stream_bypass = raid::StreamBypass::kOff;
  if (random.Percent(60)) settings.journal_mode = raid::JournalMode::kWriteBack;
  if (random.OneIn(3))
    settings.dirty_limit = random.Pick({64 * kKiB, kMiB, 4 * kMiB});
  settings.writeback = DrawWriteback(random);
  if (random.OneIn(8)) {
    // Dirty pages soon leave memory.
    settings.journal_mode = raid::JournalMode::kWriteBack;
    settings.stripe_cache_rows = raid::kMinStripeCacheRows;
    settings.dirty_limit = 8 * kMiB;
    settings.writeback = {.high_watermark = 100, .running = false};
  }
  return settings;
}

std::string ToString(const raid::Settings& settings) {
  const raid::WritebackSettings& writeback = settings.writeback;
  return absl::StrFormat(
      "%s, %d rows, dirty_limit %d, watermarks %d-%d, running %d, cleaner %d, "
      "jobs %d, stream_bypass %d",
      settings.journal_mode == raid::JournalMode::kWriteBack ? "write-back"
                                                             : "write-through",
      settings.stripe_cache_rows, settings.dirty_limit.value_or(0),
      writeback.low_watermark, writeback.high_watermark, writeback.running,
      writeback.cleaner, writeback.jobs,
      static_cast<int>(settings.stream_bypass));
}

}  // namespace nbdraid::crashtest
