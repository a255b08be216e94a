#include <sys/sysmacros.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/strip.h"
#include "control/md_words.h"
#include "tools/config/array_line.h"
#include "tools/daemon/report.h"
#include "tools/launch/run_directory.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using raid::ArrayStatus;
using raid::DeviceRole;
using raid::DeviceStatus;
using raid::SyncAction;

std::string KibAndSizes(uint64_t bytes) {
  return absl::StrCat(bytes / io::kKiB, BothSizes(bytes));
}

void AddShape(FieldList& fields, const ArrayStatus& array) {
  const bool plain = IsPlain(array);
  if (!plain) {
    fields.Add("Version", raid::MetadataName(array.metadata));
    fields.Add("Creation Time", CalendarTime(array.created));
  }
  fields.Add("Raid Level", raid::LevelName(array.geometry.level));
  fields.Add("Array Size", KibAndSizes(array.geometry.array_bytes()));
  if (!plain)
    fields.Add("Used Dev Size", KibAndSizes(array.geometry.member_bytes()));
  fields.Add("Raid Devices", array.geometry.members);
  fields.Add("Total Devices", array.devices.size());
  fields.Add("Persistence", plain ? "Superblock is not persistent"
                                  : "Superblock is persistent");
  fields.Gap();
  if (array.policy == raid::ConsistencyPolicy::kBitmap)
    fields.Add("Intent Bitmap", "Internal");
}

void AddState(FieldList& fields, const ArrayStatus& array) {
  const DeviceCounts counts = CountDevices(array);
  if (!IsPlain(array)) fields.Add("Update Time", CalendarTime(array.updated));
  fields.Add("State", StateWords(array));
  fields.Add("Active Devices", counts.active);
  fields.Add("Working Devices", counts.working);
  fields.Add("Failed Devices", counts.failed);
  fields.Add("Spare Devices", counts.spare);
  fields.Gap();
  if (IsPlain(array)) return;
  if (array.geometry.level != raid::Level::kRaid4)
    fields.Add("Layout", raid::LayoutName(array.geometry.layout));
  fields.Add("Chunk Size",
             absl::StrCat(array.geometry.chunk_bytes / io::kKiB, "K"));
}

void AddJournal(FieldList& fields, const control::Snapshot& now) {
  const raid::JournalStatus& journal = now.array.journal;
  fields.Add("Consistency Policy", control::PolicyName(now.array.policy));
  if (journal.size_bytes > 0) {
    fields.Add("Journal Mode",
               control::JournalModeName(now.tunables.array.journal_mode));
    fields.Add("Journal Size", KibAndSizes(journal.size_bytes));
    fields.Add("Dirty Data", KibAndSizes(journal.dirty_bytes));
  }
}

void AddDamage(FieldList& fields, const ArrayStatus& array) {
  if (const uint64_t lost = control::TotalBytes(array.journal.lost); lost > 0)
    fields.Add("Lost Data", KibAndSizes(lost) + ", listed in md/lost_ranges");
  if (const uint64_t lost = control::TotalBytes(array.unreadable); lost > 0)
    fields.Add("Unreadable Data",
               KibAndSizes(lost) + ", listed in md/unreadable_ranges");
  if (array.bad_rows > 0)
    fields.Add("Bad Rows",
               absl::StrCat(array.bad_rows, " without full redundancy"));
  for (const DeviceStatus& device : array.devices) {
    if (device.blocks_suspected > 0)
      fields.Add("Suspect Blocks",
                 absl::StrCat(device.blocks_suspected, " on ", device.name));
    if (device.wants_replacement) fields.Add("To Be Replaced", device.name);
  }
}

void AddSync(FieldList& fields, const raid::SyncStatus& sync) {
  if (control::IsSyncing(sync)) {
    fields.Add(sync.action == SyncAction::kRecover ? "Rebuild Status"
               : sync.action == SyncAction::kCheck ? "Check Status"
                                                   : "Resync Status",
               absl::StrCat(static_cast<int>(100 * control::SyncFraction(sync)),
                            "% complete"));
  }
  if (sync.mismatch_sectors > 0)
    fields.Add("Mismatch Count", sync.mismatch_sectors);
}

void AddUse(FieldList& fields, const Served& served, const ArrayStatus& array) {
  if (served.attached) fields.Add("Block Device", served.attached->path());
  fields.Add("NBD Socket", served.socket);
  for (const std::string& address : served.options.listen)
    fields.Add("NBD Address", address);
  fields.Add("Clients", served.clients);
  const uint32_t sector = SectorBytes(served);
  if (sector > io::kSectorSize) {
    fields.Add("Sector Size", sector);
    fields.Add("nbd-client", absl::StrCat("-b ", sector));
  }
  if (IsPlain(array)) return;
  const raid::Geometry& geometry = array.geometry;
  fields.Add("mkfs.ext4",
             absl::StrCat("-b 4096 -E stride=", geometry.chunk_rows(),
                          ",stripe_width=", geometry.stripe_pages()));
  fields.Add("mkfs.xfs", absl::StrCat("-d su=", geometry.chunk_bytes / io::kKiB,
                                      "k,sw=", geometry.data_members(),
                                      sector > io::kSectorSize
                                          ? absl::StrCat(" -s size=", sector)
                                          : ""));
}

std::string DeviceRow(const absl::AlphaNum& number, dev_t node,
                      const absl::AlphaNum& slot, const std::string& state) {
  return absl::StrFormat("%8s %7d %8d %8s      %s\n", number.Piece(),
                         major(node), minor(node), slot.Piece(),
                         Printable(state));
}

std::string DeviceTable(const Served& served, const control::Snapshot& now) {
  const auto row = [&](const DeviceStatus& device) {
    return DeviceRow(device.number, served.opener.DeviceNumber(device.name),
                     HoldsSlot(device) ? absl::StrCat(*device.slot) : "-",
                     absl::StrCat(RoleWords(device.role), "   ", device.name));
  };
  std::string table = "    Number   Major   Minor   RaidDevice State\n";
  for (int slot = 0; slot < now.array.geometry.members; ++slot) {
    std::string rows;
    for (const DeviceStatus& device : now.array.devices) {
      if (!HoldsSlot(device) || device.slot != slot) continue;
      rows.insert(device.role == DeviceRole::kActive ? 0 : rows.size(),
                  row(device));
    }
    table += rows.empty() ? DeviceRow("-", 0, slot, "removed") : rows;
  }
  std::string others;
  for (const DeviceStatus& device : now.array.devices) {
    if (!HoldsSlot(device)) others += row(device);
  }
  if (now.cache.attached()) {
    others += DeviceRow(
        "-", served.opener.DeviceNumber(now.cache.device), "-",
        absl::StrCat(now.cache.working() ? "cache   " : "cache faulty   ",
                     now.cache.device));
  }
  return absl::StrCat(table, others.empty() ? "" : "\n", others);
}

}  // namespace

std::string DetailText(const Served& served, const control::Snapshot& now) {
  const ArrayStatus& array = now.array;
  FieldList fields(18);
  AddShape(fields, array);
  fields.Gap();
  AddState(fields, array);
  fields.Gap();
  AddJournal(fields, now);
  AddDamage(fields, array);
  fields.Gap();
  AddSync(fields, array.sync);
  fields.Gap();
  if (!IsPlain(array)) {
    fields.Add("Name", array.name);
    fields.Add("UUID", raid::FormatUuid(array.uuid));
    fields.Add("Events", array.events);
    fields.Gap();
  }
  AddUse(fields, served, array);
  fields.Gap();
  return absl::StrCat(ArrayDevice(now.name), ":\n", fields.text(),
                      DeviceTable(served, now));
}

std::string DetailExport(const Served& served, const control::Snapshot& now) {
  const ArrayStatus& array = now.array;
  std::string text =
      ExportLine("MD_LEVEL", raid::LevelName(array.geometry.level)) +
      ExportLine("MD_DEVICES", absl::StrCat(array.geometry.members));
  if (!IsPlain(array)) {
    text += ExportLine("MD_METADATA", raid::MetadataName(array.metadata));
    text += ExportLine("MD_UUID", raid::FormatUuid(array.uuid));
    text += ExportLine("MD_NAME", array.name);
  }
  text += ExportLine("MD_DEVNAME", DefaultSuperblockName(now.name));
  text += ExportLine("MD_NBD_SOCKET", served.socket);
  if (served.attached)
    text += ExportLine("MD_BLOCK_DEVICE", served.attached->path());
  const auto add = [&](const std::string& device, const std::string& role) {
    const std::string prefix =
        absl::StrCat("MD_DEVICE_", absl::StripPrefix(device, "/"));
    text += ExportLine(prefix + "_ROLE", role) +
            ExportLine(prefix + "_DEV", device);
  };
  for (const DeviceStatus& device : array.devices) {
    add(device.name, HoldsSlot(device) ? absl::StrCat(*device.slot)
                                       : RoleWords(device.role));
  }
  if (now.cache.attached()) add(now.cache.device, "cache");
  return text;
}

std::string DetailConfig(const Served& served, const control::Snapshot& now) {
  const ArrayStatus& array = now.array;
  const ServerOptions& options = served.options;
  ArrayConfig line = {.name = now.name,
                      .listen = options.listen,
                      .tls_certificates = options.tls_certificates,
                      .tls_psk = options.tls_psk,
                      .metrics = options.metrics,
                      .buffered = options.buffered,
                      .timeout_seconds = options.timeout_seconds};
  line.attach = served.attached.has_value();
  // ublk is the default, which another kernel may lack.
  if (line.attach && served.attached->driver == attach::DriverKind::kNbd)
    line.driver = attach::DriverKind::kNbd;
  for (const auto& [name, value] : served.controller.Settings()) {
    // In the configuration, a saved value would override a later --save.
    if (const auto saved = now.saved.find(name);
        saved == now.saved.end() || saved->second != value)
      line.settings.push_back(absl::StrCat(name, "=", value));
  }
  for (const DeviceStatus& device : array.devices) {
    if (device.role != DeviceRole::kFaulty) line.devices.push_back(device.name);
  }
  if (now.cache.attached()) line.devices.push_back(now.cache.device);
  if (IsPlain(array)) {
    line.volume = options.devices.front();
    line.volume_id = options.volume_id;
    line.trust_cache = options.trust_cache;
    std::erase(line.devices, line.volume);
  } else {
    line.uuid = array.uuid;
    line.superblock_name = array.name;
    line.level = raid::LevelName(array.geometry.level);
    line.metadata = raid::MetadataName(array.metadata);
    line.raid_devices = array.geometry.members;
    line.spares = std::max(0, CountDevices(array).spare - array.degraded);
    // Disks change their names from boot to boot, and are found by UUID.
    if (std::ranges::all_of(line.devices, [&](const std::string& name) {
          return served.opener.DeviceNumber(name) != 0;
        })) {
      line.devices.clear();
    }
  }
  return FormatArrayLine(line) + "\n";
}

}  // namespace nbdraid::tools
