#include "tools/cli/devices/superblock_report.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/placement.h"
#include "tools/config/array_line.h"
#include "tools/launch/run_directory.h"
#include "tools/output/json.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using raid::Superblock;

constexpr int kLabelWidth = 15;

// The superblock may be of any array that Linux can make, or hold nonsense.
std::string LevelOf(const Superblock& superblock) {
  return raid::MdLevelName(superblock.level);
}

// Empty for a level that has none.
std::string LayoutOf(const Superblock& superblock) {
  const uint32_t layout = superblock.layout;
  if (superblock.level == 5 || superblock.level == 6)
    return raid::LayoutName(layout);
  if (superblock.level != 10) return "";
  // Near copies, far copies, and whether the far ones are offset instead.
  const uint32_t near = layout & 0xff;
  const uint32_t far = layout >> 8 & 0xff;
  if (far <= 1) return absl::StrCat("near=", near);
  return absl::StrCat(near > 1 ? absl::StrCat("near=", near, ", ") : "",
                      (layout & 0x10000) != 0 ? "offset=" : "far=", far);
}

// What keeps nbdraid from serving the array, or Linux from finding it.
void AddRarities(FieldList& fields, const DeviceHeader& header,
                 const Superblock& superblock) {
  if (!header.bitmap.empty()) fields.Add("Bitmap Kind", header.bitmap);
  if (superblock.has(raid::kFeatureClustered)) fields.Add("Clustered", "yes");
  if (superblock.has_unknown_fields)
    fields.Add("Newer Fields", "in use; nbdraid does not know them");
  if (raid::IsDisplaced(superblock, header.device->info()))
    fields.Add("Device Size", "has grown; the superblock is not at its end");
}

std::string RoleOf(const Superblock& superblock) {
  const uint16_t role = superblock.role();
  if (role == raid::kRoleJournal) return "Journal";
  if (role > raid::kRoleJournal) return "spare";
  return absl::StrCat(
      superblock.has(raid::kFeatureReplacement) ? "Replacement" : "Active",
      " device ", role);
}

std::string SlotStates(const Superblock& superblock) {
  std::string states(std::min<size_t>(superblock.raid_disks, 1920), '.');
  for (const uint16_t role : superblock.roles) {
    if (role < states.size()) states[role] = states[role] == '.' ? 'A' : 'R';
  }
  return states;
}

// How far the data could move each way.
void AddUnusedSpace(FieldList& fields, const Superblock& superblock,
                    const io::DeviceInfo& device) {
  // Linux keeps this much clear for the superblock and a small bitmap.
  constexpr uint64_t kReservedSectors = 72;
  const bool at_end = superblock.metadata() == raid::Metadata::k10;
  uint64_t floor = at_end ? 0 : superblock.super_offset + kReservedSectors;
  uint64_t ceiling =
      at_end ? superblock.super_offset : device.size / io::kSectorSize;
  const uint64_t bitmap_bytes =
      superblock.has(raid::kFeatureBitmap) ? io::kPageSize : 0;
  for (const auto [offset, length] :
       {raid::BadBlockArea(superblock), raid::PplHeaderArea(superblock),
        raid::BitmapArea(superblock, bitmap_bytes, device)}) {
    if (length == 0) continue;
    if (at_end) {
      ceiling = std::min(ceiling, offset / io::kSectorSize);
    } else {
      floor = std::max(floor, (offset + length) / io::kSectorSize);
    }
  }
  const uint64_t begin = superblock.data_offset;
  const bool journal = superblock.role() == raid::kRoleJournal;
  const uint64_t end =
      begin + (journal ? superblock.data_sectors : superblock.member_sectors);
  const uint64_t before = begin - std::min(begin, floor);
  const uint64_t after = ceiling - std::min(ceiling, end);
  // As in mdadm, a member with no room on either side has no such line.
  if (before == 0 && after == 0 && !journal) return;
  fields.Add(
      "Unused Space",
      absl::StrCat("before=", before, " sectors, after=", after, " sectors"));
}

void AddPlaces(FieldList& fields, const Superblock& superblock,
               const io::DeviceInfo& device) {
  fields.Add("Avail Dev Size", Sectors(superblock.data_sectors));
  if (const auto geometry = superblock.geometry(); geometry.ok()) {
    fields.Add("Array Size",
               absl::StrCat(geometry->array_bytes() / io::kKiB, " KiB",
                            BothSizes(geometry->array_bytes())));
  }
  if (superblock.member_sectors != superblock.data_sectors)
    fields.Add("Used Dev Size", Sectors(superblock.member_sectors));
  if (superblock.data_offset != 0)
    fields.Add("Data Offset", absl::StrCat(superblock.data_offset, " sectors"));
  fields.Add("Super Offset", absl::StrCat(superblock.super_offset, " sectors"));
  const bool journal = superblock.role() == raid::kRoleJournal;
  if (!journal && superblock.has(raid::kFeatureRecoveryOffset)) {
    fields.Add("Recovery Offset",
               absl::StrCat(superblock.recovery_offset, " sectors"));
  }
  if (superblock.has(raid::kFeatureReshape))
    fields.Add("Reshape", "under way; Linux must finish it");
  AddUnusedSpace(fields, superblock, device);
}

std::string MemberText(const DeviceHeader& header,
                       const Superblock& superblock) {
  FieldList fields(kLabelWidth);
  fields.Add("Magic", "a92b4efc");
  fields.Add("Version", raid::MetadataName(superblock.metadata()));
  fields.Add("Feature Map", absl::StrFormat("0x%x", superblock.features));
  fields.Add("Array UUID", raid::FormatUuid(superblock.array_uuid));
  fields.Add("Name", superblock.name);
  fields.Add("Creation Time", CalendarTime(superblock.created));
  fields.Add("Raid Level", LevelOf(superblock));
  fields.Add("Raid Devices", superblock.raid_disks);
  fields.Gap();
  AddPlaces(fields, superblock, header.device->info());
  fields.Add("State",
             superblock.resync_offset == raid::kInSync ? "clean" : "active");
  fields.Add("Device UUID", raid::FormatUuid(superblock.device_uuid));
  fields.Gap();
  if (superblock.has(raid::kFeatureBitmap)) {
    fields.Add("Internal Bitmap", absl::StrCat(superblock.bitmap_offset,
                                               " sectors from superblock"));
  }
  AddRarities(fields, header, superblock);
  if (superblock.has(raid::kFeatureMirroredJournal)) {
    fields.Add("Journal",
               "mirrored; remove one mirror before Linux takes the array");
  }
  if (superblock.has(raid::kFeatureVolumeJournal))
    fields.Add("Journal", "of a plain volume");
  fields.Add("Update Time", CalendarTime(superblock.updated));
  if (const uint64_t bytes = raid::BadBlockBytes(superblock); bytes > 0) {
    fields.Add(
        "Bad Block Log",
        absl::StrCat(bytes / sizeof(uint64_t), " entries available at offset ",
                     superblock.bad_block_offset, " sectors",
                     superblock.has(raid::kFeatureBadBlocks)
                         ? " - bad blocks present."
                         : ""));
  }
  fields.Add("Checksum", absl::StrFormat("%x - correct", superblock.checksum));
  fields.Add("Events", superblock.events);
  fields.Gap();
  if (const std::string layout = LayoutOf(superblock); !layout.empty())
    fields.Add("Layout", layout);
  if (superblock.level != 1)
    fields.Add("Chunk Size", absl::StrCat(superblock.chunk_sectors / 2, "K"));
  return absl::StrCat(Printable(header.name), ":\n", fields.text(),
                      "\n   Device Role : ", RoleOf(superblock),
                      "\n   Array State : ", SlotStates(superblock),
                      " ('A' == active, '.' == missing, 'R' == replacing)\n");
}

std::string MemberJson(const DeviceHeader& header,
                       const Superblock& superblock) {
  const uint16_t role = superblock.role();
  const auto geometry = superblock.geometry();
  const bool rebuilding =
      role < raid::kRoleJournal && superblock.has(raid::kFeatureRecoveryOffset);
  return Dump(
      {{"device", header.name},
       {"role", role < raid::kRoleJournal    ? "member"
                : role == raid::kRoleJournal ? "journal"
                                             : "spare"},
       {"slot", role < raid::kRoleJournal ? Json(role) : Json()},
       {"device_uuid", raid::FormatUuid(superblock.device_uuid)},
       {"uuid", raid::FormatUuid(superblock.array_uuid)},
       {"name", superblock.name},
       {"metadata", raid::MetadataName(superblock.metadata())},
       {"features", superblock.features},
       {"level", LevelOf(superblock)},
       {"layout", superblock.level == 4 || superblock.level == -1
                      ? raid::LayoutName(superblock.layout)
                      : LayoutOf(superblock)},
       {"raid_devices", superblock.raid_disks},
       {"chunk_bytes", superblock.chunk_sectors * io::kSectorSize},
       {"size_bytes", geometry.ok() ? Json(geometry->array_bytes()) : Json()},
       {"member_bytes", superblock.member_sectors * io::kSectorSize},
       {"data_offset_bytes", superblock.data_offset * io::kSectorSize},
       {"rebuilt_bytes",
        rebuilding ? Json(superblock.recovery_offset * io::kSectorSize)
                   : Json()},
       {"created", absl::ToUnixSeconds(superblock.created)},
       {"updated", absl::ToUnixSeconds(superblock.updated)},
       {"events", superblock.events},
       {"state",
        superblock.resync_offset == raid::kInSync ? "clean" : "active"},
       {"array_state", SlotStates(superblock)}});
}

std::string MemberExport(const Superblock& superblock) {
  return ExportLine("MD_LEVEL", LevelOf(superblock)) +
         ExportLine("MD_DEVICES", absl::StrCat(superblock.raid_disks)) +
         ExportLine("MD_NAME", superblock.name) +
         ExportLine("MD_UUID", raid::FormatUuid(superblock.array_uuid)) +
         ExportLine("MD_UPDATE_TIME",
                    absl::StrCat(absl::ToUnixSeconds(superblock.updated))) +
         ExportLine("MD_DEV_UUID", raid::FormatUuid(superblock.device_uuid)) +
         ExportLine("MD_EVENTS", absl::StrCat(superblock.events));
}

std::string MemberLine(const Superblock& superblock) {
  if (superblock.has(raid::kFeatureVolumeJournal)) return "";
  const std::string own_name =
      superblock.name.substr(superblock.name.find(':') + 1);
  return FormatArrayLine(
             {.name = ArrayName("/dev/md/" + own_name).value_or("md127"),
              .uuid = superblock.array_uuid,
              .level = LevelOf(superblock),
              .metadata = raid::MetadataName(superblock.metadata()),
              .raid_devices = static_cast<int>(superblock.raid_disks)}) +
         "\n";
}

std::string DescribeCache(const std::string& name,
                          const cache::Superblock& cache, Format format) {
  if (format == Format::kBrief) return "";
  if (format == Format::kExport) {
    return ExportLine("MD_CACHE_OF", cache.origin_name) +
           ExportLine("MD_CACHE_LABEL", cache.label);
  }
  if (format == Format::kJson) {
    return Dump({{"device", name},
                 {"role", "cache"},
                 {"origin", cache.origin_name},
                 {"label", cache.label},
                 {"device_bytes", cache.device_bytes},
                 {"bucket_bytes", cache.bucket_bytes}});
  }
  FieldList fields(kLabelWidth);
  fields.Add("Device Role", "Cache");
  fields.Add("Cache Of", cache.origin_name);
  fields.Add("Label", cache.label);
  fields.Add("Dev Size", Sectors(cache.device_bytes / io::kSectorSize));
  fields.Add("Bucket Size", absl::StrCat(cache.bucket_bytes / io::kKiB, "K"));
  return absl::StrCat(Printable(name), ":\n", fields.text());
}

std::string DescribeForeign(const std::string& name,
                            const raid::ForeignSuperblock& foreign,
                            Format format) {
  const auto& array = foreign.array;
  const std::string level =
      array ? raid::MdLevelName(array->level) : "container";
  const std::string uuid = array ? raid::FormatUuid(array->uuid) : "";
  if (format == Format::kBrief) {
    return absl::StrCat("# ", Printable(name), " is part of ",
                        foreign.description, "\n");
  }
  if (format == Format::kExport) {
    return ExportLine("MD_METADATA", foreign.metadata) +
           ExportLine("MD_LEVEL", level) +
           (array ? ExportLine("MD_UUID", uuid) : "");
  }
  if (format == Format::kJson) {
    return Dump({{"device", name},
                 {"role", "foreign"},
                 {"metadata", foreign.metadata},
                 {"level", level},
                 {"uuid", array ? Json(uuid) : Json()}});
  }
  FieldList fields(kLabelWidth);
  fields.Add("Version", foreign.metadata);
  fields.Add("Part Of", absl::StrCat(foreign.description,
                                     ", which nbdraid does not serve"));
  fields.Add("Raid Level", level);
  if (array) {
    fields.Add("Raid Devices", array->raid_disks);
    fields.Add("Array UUID", uuid);
    fields.Add("Creation Time", CalendarTime(array->created));
    fields.Add("Update Time", CalendarTime(array->updated));
  }
  return absl::StrCat(Printable(name), ":\n", fields.text());
}

}  // namespace

std::string DescribeHeader(const DeviceHeader& header, Format format) {
  if (const auto* foreign =
          std::get_if<raid::ForeignSuperblock>(&header.superblock)) {
    return DescribeForeign(header.name, *foreign, format);
  }
  if (const auto* cache = std::get_if<cache::Superblock>(&header.superblock))
    return DescribeCache(header.name, *cache, format);
  const auto& superblock = std::get<Superblock>(header.superblock);
  if (format == Format::kBrief) return MemberLine(superblock);
  if (format == Format::kExport) return MemberExport(superblock);
  return format == Format::kJson ? MemberJson(header, superblock)
                                 : MemberText(header, superblock);
}

io::Task<absl::StatusOr<std::string>> DescribeBadBlocks(
    const DeviceHeader& header) {
  const std::string name = Printable(header.name);
  const auto* superblock = std::get_if<Superblock>(&header.superblock);
  if (superblock == nullptr || raid::BadBlockBytes(*superblock) == 0) {
    co_return absl::StrCat("No bad-blocks list configured on ", name, "\n");
  }
  Superblock trimmed = *superblock;
  raid::TrimToDevice(trimmed, header.device->info());
  const absl::StatusOr<raid::BadBlocks> list =
      co_await raid::ReadBadBlocks(*header.device, trimmed);
  if (!list.ok()) {
    co_return absl::DataLossError(
        absl::StrCat(header.name, ": ", list.status().message()));
  }
  if (list->empty())
    co_return absl::StrCat("Bad-blocks list is empty in ", name, "\n");
  std::string text = absl::StrCat("Bad-blocks on ", name, ":\n");
  for (const auto [offset, length] : list->Ranges()) {
    absl::StrAppendFormat(&text, "%20d for %d sectors\n",
                          superblock->data_offset + offset / io::kSectorSize,
                          length / io::kSectorSize);
  }
  co_return text;
}

}  // namespace nbdraid::tools
