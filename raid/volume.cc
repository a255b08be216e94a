#include <isa-l/crc64.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/lifecycle.h"
#include "raid/log_contents.h"
#include "raid/muster.h"
#include "raid/padded_device.h"
#include "raid/placement.h"
#include "raid/recovery.h"
#include "raid/start.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// Two CRCs with different polynomials. Journals store it, so it never changes.
Uuid UuidOf(const VolumeOptions& options) {
  const std::string text =
      absl::StrCat(options.volume->info().size, " ", options.identity);
  const auto* bytes = reinterpret_cast<const unsigned char*>(text.data());
  const std::array<uint64_t, 2> halves = {
      crc64_ecma_refl(0, bytes, text.size()),
      crc64_jones_refl(0, bytes, text.size())};
  Uuid uuid{};
  std::memcpy(uuid.data(), halves.data(), uuid.size());
  return uuid;
}

// The superblock that the volume would have. It is only ever in memory, as the
// model for its journals'.
Superblock VolumeSuperblock(io::Loop& loop, const VolumeOptions& options,
                            const Geometry& geometry) {
  const uint64_t sectors = geometry.rows * kSectorsPerPage;
  return {.array_uuid = UuidOf(options),
          .created = loop.Now(),
          .level = static_cast<int32_t>(Level::kPlain),
          .member_sectors = sectors,
          .raid_disks = 1,
          .features = kFeatureVolumeJournal,
          .roles = std::vector<uint16_t>(kMostDevices, kRoleSpare),
          .super_offset = kSectorsPerPage,
          .data_sectors = sectors};
}

Task<absl::StatusOr<std::vector<Candidate>>> ReadJournals(
    const VolumeOptions& options, const Geometry& geometry,
    const StartOptions& start) {
  std::vector<Candidate> journals;
  for (const DevicePtr& device : options.journals) {
    CO_ASSIGN_OR_RETURN(Superblock superblock,
                        co_await ReadSuperblock(*device));
    if (!superblock.has(kFeatureVolumeJournal) ||
        superblock.array_uuid != UuidOf(options) ||
        superblock.device_number == 0 ||
        superblock.device_number >= kMostDevices) {
      co_return About(
          *device, absl::FailedPreconditionError(absl::StrCat(
                       "it is not a journal of ", options.volume->info().name,
                       ", but of another volume or array; leave it out")));
    }
    CO_RETURN_IF_ERROR(
        About(*device, CheckPlacement(superblock, device->info())));
    CO_RETURN_IF_ERROR(About(*device, CheckRing(superblock, geometry)));
    if (options.current_journals &&
        std::ranges::count(*options.current_journals, superblock.device_uuid) ==
            0) {
      start.notice(absl::StrCat(device->info().name,
                                " is a stale journal and is left out"));
      continue;
    }
    journals.push_back({.device = device,
                        .superblock = std::move(superblock),
                        .standing = {.role = DeviceRole::kJournal}});
  }
  co_return journals;
}

}  // namespace

Task<StartedArray> BuildVolume(io::Loop& loop, VolumeOptions options,
                               StartOptions start) {
  start = WithListeners(std::move(start));
  const io::DeviceInfo info = options.volume->info();
  if (info.size == 0 || io::kPageSize % info.block_size != 0) {
    co_return About(*options.volume,
                    absl::InvalidArgumentError(
                        "it is empty, or its blocks are larger than 4 KiB"));
  }
  const Geometry geometry = PlainGeometry(info.size);
  Blueprint blueprint{.geometry = geometry,
                      .newest = VolumeSuperblock(loop, options, geometry),
                      .journal_listener = options.record_journals};
  const DevicePtr whole_pages =
      info.size % io::kPageSize == 0
          ? options.volume
          : std::make_shared<PaddedDevice>(options.volume);
  blueprint.components.push_back(std::make_shared<Component>(
      loop, whole_pages, blueprint.newest,
      Standing{.role = DeviceRole::kActive, .slot = 0}));

  CO_ASSIGN_OR_RETURN(const std::vector<Candidate> journals,
                      co_await ReadJournals(options, geometry, start));
  if (!journals.empty()) blueprint.newest = Newest(journals).superblock;
  for (const Candidate& journal : journals) {
    const bool is_copy =
        blueprint.components.back()->superblock.device_number ==
        journal.superblock.device_number;
    if (is_copy || blueprint.components.size() > 2) {
      co_return About(
          *journal.device,
          absl::FailedPreconditionError(
              "it is a copy of another journal that is named; leave one out"));
    }
    if (IsCurrentJournal(journal.superblock, blueprint.newest)) {
      blueprint.components.push_back(std::make_shared<Component>(
          loop, journal.device, journal.superblock, journal.standing));
    } else {
      start.notice(
          absl::StrCat(journal.name(), " is a stale journal and is left out"));
    }
  }
  std::unique_ptr<Engine> engine =
      MakeEngine(loop, std::move(blueprint), start);
  engine->info.name = info.name;
  engine->info.size = info.size;
  CO_RETURN_IF_ERROR(co_await RecoverLog(*engine, start));
  co_return co_await Launch(std::move(engine), start);
}

}  // namespace nbdraid::raid
