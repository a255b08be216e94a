#include "raid/assembly/volume.h"

#include <isa-l/crc64.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/assembly/device_selection.h"
#include "raid/assembly/examine_journal.h"
#include "raid/assembly/padded_device.h"
#include "raid/assembly/shrunk_journal.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/log/journal_report.h"
#include "raid/log/log_contents.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"
#include "raid/state/metadata_writer.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

using io::Task;

// Two CRCs with different polynomials. Journals store it, so it never changes.
Uuid UuidOf(const std::string& identity, uint64_t size) {
  const std::string text = absl::StrCat(size, " ", identity);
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
  return {.array_uuid = UuidOf(options.identity, options.volume->info().size),
          .created = loop.Now(),
          .level = static_cast<int32_t>(Level::kPlain),
          .member_sectors = sectors,
          .raid_disks = 1,
          .features = kFeatureVolumeJournal,
          .roles = std::vector<uint16_t>(kMostDevices, kRoleSpare),
          .super_offset = kSectorsPerPage,
          .data_sectors = sectors};
}

// The size that the volume had when it last had this journal.
absl::StatusOr<uint64_t> SizeKnownTo(const Superblock& journal,
                                     const VolumeOptions& options) {
  const bool of_a_volume = journal.has(kFeatureVolumeJournal) &&
                           journal.device_number > 0 &&
                           journal.device_number < kMostDevices;
  // The superblock has that size only in whole pages.
  const uint64_t rounded = journal.member_sectors * io::kSectorSize;
  for (uint64_t less = 0; of_a_volume && less < io::kPageSize; ++less) {
    if (journal.array_uuid == UuidOf(options.identity, rounded - less))
      return rounded - less;
  }
  return absl::FailedPreconditionError(absl::StrCat(
      "it is not a journal of ", options.volume->info().name,
      ", but of another volume or array; ",
      of_a_volume
          ? "if it is this one's, give the same --volume-id as then, or none"
          : "leave it out"));
}

// A log that holds nothing can start again for a volume of any size.
Task<absl::Status> CheckResize(io::Loop& loop, DevicePtr journal,
                               uint64_t old_size, const StartOptions& start) {
  CO_ASSIGN_OR_RETURN(const JournalReport log,
                      co_await ExamineJournal(loop, journal));
  const bool damaged = log.damaged_tail || log.lost_records > 0;
  if (log.data_entries == 0 && (!damaged || start.force))
    co_return absl::OkStatus();
  co_return About(
      *journal,
      absl::FailedPreconditionError(absl::StrCat(
          "it may hold data for a volume of ", old_size,
          " bytes, which has been resized since; put that size back, start "
          "and stop the volume, and resize it then")));
}

absl::Status CheckFits(const Candidate& journal, const Geometry& geometry) {
  const absl::Status placed =
      CheckPlacement(journal.superblock, journal.device->info());
  if (placed.ok()) return CheckRing(journal.superblock, geometry);
  return absl::DataLossError(absl::StrCat(
      placed.message(), "; after a clean stop it can be left out"));
}

Task<absl::StatusOr<std::vector<Candidate>>> ReadJournals(
    io::Loop& loop, const VolumeOptions& options, const Geometry& geometry,
    const StartOptions& start) {
  std::vector<Candidate> journals;
  for (const DevicePtr& device : options.journals) {
    absl::StatusOr<Superblock> found = co_await ReadSuperblock(*device);
    if (absl::IsNotFound(found.status())) {
      co_return About(
          *device, absl::NotFoundError(
                       "it is neither a journal nor a cache; the volume comes "
                       "first, and a new journal is made with --add-journal"));
    }
    CO_ASSIGN_OR_RETURN(Superblock superblock, std::move(found));
    const absl::StatusOr<uint64_t> size = SizeKnownTo(superblock, options);
    CO_RETURN_IF_ERROR(About(*device, size.status()));
    if (superblock.events > kInSync / 2) {
      co_return About(
          *device,
          absl::DataLossError(
              "its md superblock is damaged: the event count is absurd"));
    }
    if (!IsCurrent(superblock, options)) {
      start.notice(absl::StrCat(device->info().name,
                                " is a stale journal and is left out"));
      continue;
    }
    if (*size != options.volume->info().size)
      CO_RETURN_IF_ERROR(co_await CheckResize(loop, device, *size, start));
    journals.push_back({.device = device,
                        .superblock = std::move(superblock),
                        .state = {.role = DeviceRole::kJournal}});
  }
  co_await FitShrunkJournals(loop, journals);
  for (const Candidate& journal : journals)
    CO_RETURN_IF_ERROR(About(*journal.device, CheckFits(journal, geometry)));
  co_return journals;
}

// Makes the journals those of `volume` at its present size. True if their log
// was for another.
bool Adopt(std::vector<Candidate>& journals, const Superblock& volume) {
  if (journals.empty()) return false;
  const bool resized =
      Newest(journals).superblock.array_uuid != volume.array_uuid;
  for (Candidate& journal : journals) {
    journal.superblock.array_uuid = volume.array_uuid;
    journal.superblock.member_sectors = volume.member_sectors;
  }
  return resized;
}

JournalListener ListenerOf(const VolumeOptions& options) {
  if (!options.record_journals) return options.record_journals_async;
  return [record = options.record_journals](const std::vector<Uuid>& journals,
                                            uint64_t events) {
    return io::Ready(record(journals, events));
  };
}

}  // namespace

bool IsCurrent(const Superblock& journal, const VolumeOptions& options) {
  return journal.events >= options.known_events &&
         (!options.current_journals ||
          std::ranges::count(*options.current_journals, journal.device_uuid) >
              0);
}

Task<absl::StatusOr<AssembledArray>> AssembleVolume(
    io::Loop& loop, const VolumeOptions& options, const StartOptions& start) {
  const io::DeviceInfo info = options.volume->info();
  if (info.size == 0 || io::kPageSize % info.block_size != 0) {
    co_return About(*options.volume,
                    absl::InvalidArgumentError(
                        "it is empty, or its blocks are larger than 4 KiB"));
  }
  const Geometry geometry = PlainGeometry(info.size);
  AssembledArray array{.geometry = geometry,
                       .newest = VolumeSuperblock(loop, options, geometry),
                       .journal_listener = ListenerOf(options)};
  const DevicePtr whole_pages =
      info.size % io::kPageSize == 0
          ? options.volume
          : std::make_shared<PaddedDevice>(options.volume);
  array.devices.push_back(std::make_shared<ArrayDevice>(
      loop, whole_pages, array.newest,
      DeviceState{.role = DeviceRole::kActive, .slot = 0}));

  CO_ASSIGN_OR_RETURN(std::vector<Candidate> journals,
                      co_await ReadJournals(loop, options, geometry, start));
  const bool resized = Adopt(journals, array.newest);
  if (!journals.empty()) array.newest = Newest(journals).superblock;
  for (const Candidate& journal : journals) {
    const bool is_copy = array.devices.back()->superblock.device_number ==
                         journal.superblock.device_number;
    if (is_copy || array.devices.size() > 2) {
      co_return About(
          *journal.device,
          absl::FailedPreconditionError(
              "it is a copy of another journal that is named; leave one out"));
    }
    if (IsCurrentJournal(journal.superblock, array.newest)) {
      array.devices.push_back(std::make_shared<ArrayDevice>(
          loop, journal.device, journal.superblock, journal.state));
    } else {
      start.notice(
          absl::StrCat(journal.name(), " is a stale journal and is left out"));
    }
  }
  array.log_starts_again = resized && array.devices.size() > 1;
  co_return array;
}

}  // namespace nbdraid::raid
