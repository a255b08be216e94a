#include "tools/cli/devices/bitmap_report.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "io/status_macros.h"
#include "raid/format/bitmap_header.h"
#include "raid/format/placement.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

std::string RegionSize(uint64_t bytes) {
  if (bytes >= io::kGiB) return absl::StrCat(bytes / io::kGiB, " GB");
  if (bytes >= io::kMiB) return absl::StrCat(bytes / io::kMiB, " MB");
  return absl::StrCat(bytes / io::kKiB, " KB");
}

}  // namespace

io::Task<absl::StatusOr<std::string>> DescribeBitmap(const DeviceHeader& header,
                                                     Format format) {
  const auto* own = std::get_if<raid::Superblock>(&header.superblock);
  if (own == nullptr || !own->has(raid::kFeatureBitmap))
    co_return absl::NotFoundError(
        absl::StrCat(header.name, " has no write-intent bitmap"));
  raid::Superblock superblock = *own;
  raid::TrimToDevice(superblock, header.device->info());
  CO_ASSIGN_OR_RETURN(const raid::BitmapReport bitmap,
                      co_await raid::ExamineBitmap(*header.device, superblock));
  const uint64_t covered = bitmap.covered_sectors * io::kSectorSize;
  FieldList fields(16);
  fields.Add("Filename", header.name);
  // One with another magic or version has been refused.
  fields.Add("Magic", "6d746962");
  fields.Add("Version", 4);
  fields.Add("UUID", raid::FormatUuid(bitmap.uuid));
  fields.Add("Events", bitmap.events);
  fields.Add("Events Cleared", bitmap.events_cleared);
  fields.Add("State", bitmap.stale ? "Out of date" : "OK");
  fields.Add("Chunksize", RegionSize(bitmap.region_bytes));
  fields.Add("Daemon", absl::StrCat(bitmap.sweep_seconds, "s flush period"));
  fields.Add("Write Mode", "Normal");
  fields.Add("Sync Size", absl::StrCat(covered / io::kKiB, BothSizes(covered)));
  if (format != Format::kBrief) {
    fields.Add(
        "Bitmap",
        absl::StrFormat(
            "%d bits (chunks), %d dirty (%.1f%%)", bitmap.regions,
            bitmap.dirty_regions,
            100.0 * static_cast<double>(bitmap.dirty_regions) /
                static_cast<double>(std::max<uint64_t>(bitmap.regions, 1))));
  }
  co_return fields.text();
}

}  // namespace nbdraid::tools
