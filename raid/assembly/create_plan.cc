#include "raid/assembly/create_plan.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/assembly/new_device.h"
#include "raid/format/bitmap.h"
#include "raid/format/placement.h"
#include "raid/format/superblock_search.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;

constexpr size_t kMostNameBytes = 32;

std::vector<DevicePtr> DataDevices(const CreateOptions& options) {
  std::vector<DevicePtr> devices = options.members;
  std::erase(devices, nullptr);
  devices.insert(devices.end(), options.spares.begin(), options.spares.end());
  return devices;
}

absl::Status CheckOptions(const CreateOptions& options) {
  if (options.level == Level::kPlain)
    return absl::InvalidArgumentError("the level must be 4, 5 or 6");
  if (options.name.size() > kMostNameBytes)
    return absl::InvalidArgumentError("the name is longer than 32 bytes");
  if (options.journals.size() > 2) {
    return absl::InvalidArgumentError(
        "an array has at most two journals, as mirrors");
  }
  if (options.bitmap && !options.journals.empty()) {
    return absl::InvalidArgumentError(
        "an array has a journal or a bitmap, not both; leave out --bitmap");
  }
  if (options.data_offset_bytes.value_or(0) % kPageSize != 0)
    return absl::InvalidArgumentError("--data-offset must be a multiple of 4K");
  if (options.level == Level::kRaid4 && options.layout.value_or(0) != 0 &&
      options.layout != ParseLayout("parity-last")) {
    return absl::InvalidArgumentError("raid4 has only the layout parity-last");
  }
  if (options.members.size() + options.spares.size() + options.journals.size() >
      kMostDevices) {
    return absl::InvalidArgumentError(
        absl::StrCat("an array has at most 64 members, and ", kMostDevices,
                     " devices in all"));
  }
  return absl::OkStatus();
}

// The geometry, with members of one chunk.
absl::StatusOr<Geometry> ShapeOf(const CreateOptions& options) {
  RETURN_IF_ERROR(CheckOptions(options));
  Geometry geometry{.level = options.level,
                    .layout = options.level == Level::kRaid4
                                  ? 0
                                  : options.layout.value_or(kLeftSymmetric),
                    .members = static_cast<int>(options.members.size()),
                    .chunk_bytes = options.chunk_bytes};
  geometry.rows = geometry.chunk_rows();
  RETURN_IF_ERROR(geometry.Validate());
  if (const auto missing = std::ranges::count(options.members, nullptr);
      missing > geometry.parity_members()) {
    return absl::InvalidArgumentError(absl::StrCat(
        LevelName(geometry.level), " can have ", geometry.parity_members(),
        " of its members missing, not ", missing));
  }
  return geometry;
}

std::string OffsetText(uint64_t bytes) {
  if (bytes % io::kKiB != 0) return absl::StrCat(bytes, " bytes");
  return bytes % io::kMiB == 0 && bytes > 0
             ? absl::StrCat(bytes / io::kMiB, "M")
             : absl::StrCat(bytes / io::kKiB, "K");
}

const DevicePast& PastOf(const io::BlockDevice& device,
                         const CreateOptions& options) {
  static const DevicePast* const kBlank = new DevicePast;
  const auto past = options.pasts.find(&device);
  return past == options.pasts.end() ? *kBlank : past->second;
}

// What an earlier array has of its data on the device.
std::optional<ByteRange> OldData(const io::BlockDevice& device,
                                 const CreateOptions& options) {
  const FoundSuperblocks& found = PastOf(device, options).superblocks;
  if (found.empty()) return std::nullopt;
  const FoundSuperblock& own = found.front();
  if (own.data.length == 0 || own.data.offset >= device.info().size ||
      (own.superblock.ok() && own.superblock->role() == kRoleJournal)) {
    return std::nullopt;
  }
  // It may be a client's, on a member that has lost its own at the end.
  if (own.other_size && options.metadata == Metadata::k10) return std::nullopt;
  return own.data;
}

std::optional<uint64_t> KeptOffset(const io::BlockDevice& device,
                                   const CreateOptions& options) {
  const std::optional<ByteRange> old = OldData(device, options);
  // A superblock at the start leaves no way to keep data there.
  if (!old || options.data_offset_bytes ||
      (old->offset == 0 && options.metadata != Metadata::k10)) {
    return std::nullopt;
  }
  return old->offset;
}

uint64_t DefaultOffset(const CreateOptions& options) {
  if (options.metadata == Metadata::k10) return 0;
  uint64_t smallest = ~uint64_t{0};
  for (const DevicePtr& device : DataDevices(options))
    smallest = std::min(smallest, device->info().size);
  return DefaultDataOffset(smallest, options.chunk_bytes, options.member_bytes);
}

// The bitmap gets less than its usual room where it would cover data.
uint64_t BitmapRoom(const CreateOptions& options, uint64_t data_offset) {
  uint64_t room = kBitmapRoom;
  const auto fit = [&](uint64_t begin, uint64_t end) {
    if (begin + kPageSize <= end)
      room = std::min(room, io::RoundDown(end - begin, kPageSize));
  };
  for (const DevicePtr& device : DataDevices(options)) {
    const uint64_t place =
        SuperblockSector(options.metadata, device->info().size) * kSectorSize;
    if (options.metadata != Metadata::k10) {
      // The superblock and the bad-block list take a page each.
      fit(place + 2 * kPageSize,
          KeptOffset(*device, options).value_or(data_offset));
    } else if (const std::optional<ByteRange> old = OldData(*device, options)) {
      fit(old->offset + old->length, place - kPageSize);
    }
  }
  return room;
}

absl::StatusOr<Superblock> PlaceAt(const io::BlockDevice& device,
                                   const CreateOptions& options,
                                   uint64_t data_offset, uint64_t bitmap_room) {
  Superblock superblock{.roles = std::vector<uint16_t>(kMostDevices)};
  Place(superblock, device.info(), options.metadata, options.bitmap,
        data_offset, bitmap_room);
  const uint64_t room = superblock.data_sectors * kSectorSize;
  if (room < std::max(options.chunk_bytes, options.member_bytes.value_or(0))) {
    return absl::InvalidArgumentError(absl::StrCat(
        "it has room for only ", room / io::kKiB,
        " KiB of data; use a smaller --size, --chunk or --data-offset"));
  }
  if (!CheckPlacement(superblock, device.info(),
                      options.bitmap ? bitmap_room : 0)
           .ok()) {
    return absl::InvalidArgumentError(
        "--data-offset leaves no room for the superblock; 1M does");
  }
  return superblock;
}

absl::Status PlaceMembers(const CreateOptions& options, CreatePlan& plan) {
  const std::vector<DevicePtr> devices = DataDevices(options);
  const uint64_t usual =
      options.data_offset_bytes.value_or(DefaultOffset(options));
  // For a member whose superblock is gone, the others' offset is the best
  // guess.
  std::optional<uint64_t> common;
  for (const DevicePtr& device : devices) {
    if (!common) common = KeptOffset(*device, options);
  }
  const uint64_t bitmap_room = BitmapRoom(options, common.value_or(usual));
  uint64_t member_bytes = options.member_bytes.value_or(~uint64_t{0});
  for (const DevicePtr& device : devices) {
    const std::optional<uint64_t> kept = KeptOffset(*device, options);
    absl::StatusOr<Superblock> placed = PlaceAt(
        *device, options, kept.value_or(common.value_or(usual)), bitmap_room);
    if (!placed.ok() && kept) {
      placed = absl::InvalidArgumentError(
          absl::StrCat("its old data offset of ", OffsetText(*kept),
                       " is kept, and then ", placed.status().message()));
    } else if (!placed.ok()) {
      placed = PlaceAt(*device, options, usual, bitmap_room);
    }
    RETURN_IF_ERROR(About(*device, placed.status()));
    member_bytes = std::min(member_bytes, placed->data_sectors * kSectorSize);
    plan.devices[device.get()].placed = *std::move(placed);
  }
  Geometry& geometry = plan.geometry;
  geometry.rows = io::RoundDown(member_bytes, geometry.chunk_bytes) / kPageSize;
  RETURN_IF_ERROR(geometry.Validate());
  if (!options.bitmap) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Bitmap bitmap,
                   Bitmap::Create({}, geometry, options.bitmap_chunk_bytes));
  if (bitmap.size() <= bitmap_room) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "the bitmap does not fit beside the data; use a larger --bitmap-chunk or "
      "another --data-offset");
}

void PlaceJournals(const CreateOptions& options, CreatePlan& plan) {
  uint64_t sectors = ~uint64_t{0};
  for (const DevicePtr& journal : options.journals) {
    Superblock& placed = plan.devices[journal.get()].placed;
    PlaceJournal(placed, journal->info(), options.metadata);
    sectors = std::min(sectors, placed.data_sectors);
  }
  for (const DevicePtr& journal : options.journals)
    plan.devices[journal.get()].placed.data_sectors = sectors;
}

// All that says what the device was, but for what is an array's data: that must
// survive when the array is created again. `area` is the new place for data.
std::vector<ByteRange> ToErase(const io::BlockDevice& device,
                               const CreateOptions& options, ByteRange area) {
  const ByteRange old = OldData(device, options).value_or(ByteRange{});
  // With no resync, the user vouches for what is there.
  const bool vouched =
      options.assume_clean || std::ranges::count(options.members, nullptr) > 0;
  const DevicePast& past = PastOf(device, options);
  std::vector<ByteRange> ranges;
  for (const auto& [magic, partition_table] : past.signatures) {
    // A table names its own sectors, so one behind an offset is the disk's.
    const bool is_data = Overlap(magic, old) ||
                         (vouched && (!partition_table || area.offset == 0));
    if (!is_data || !Overlap(magic, area)) ranges.push_back(magic);
  }
  // The device's own goes last, so that a cut brings no other to light.
  for (size_t left = past.superblocks.size(); left > 0; --left) {
    const FoundSuperblock& one = past.superblocks[left - 1];
    const bool is_data = one.nested || (vouched && one.other_size);
    if (!is_data || !Overlap(one.place, area)) ranges.push_back(one.place);
  }
  return ranges;
}

// Speaks of the first member whose offset is not what the user may expect.
std::optional<std::string> OffsetNotice(const CreateOptions& options,
                                        const CreatePlan& plan) {
  std::optional<std::string> kept;
  for (const DevicePtr& device : DataDevices(options)) {
    const std::optional<ByteRange> old = OldData(*device, options);
    if (!old) continue;
    const std::string& name = device->info().name;
    const uint64_t offset =
        plan.devices.at(device.get()).placed.data_offset * kSectorSize;
    if (offset != old->offset) {
      return absl::StrCat(name, ": the data offset moves from ",
                          OffsetText(old->offset), " to ", OffsetText(offset),
                          ", so the old array's data is not kept; ",
                          old->offset == 0 ? "--metadata=1.0 with " : "",
                          "no --data-offset keeps it");
    }
    if (!kept && !options.data_offset_bytes &&
        offset != DefaultOffset(options)) {
      kept = absl::StrCat(name, " keeps its old data offset of ",
                          OffsetText(offset), "; --data-offset sets another");
    }
  }
  return kept;
}

}  // namespace

absl::StatusOr<CreatePlan> PlanCreation(const CreateOptions& options,
                                        bool trial) {
  CreatePlan plan;
  ASSIGN_OR_RETURN(plan.geometry, ShapeOf(options));
  const auto check = [&](const absl::Status& status) {
    return trial && absl::IsPermissionDenied(status) ? absl::OkStatus()
                                                     : status;
  };
  for (const DevicePtr& journal : options.journals)
    RETURN_IF_ERROR(check(CheckJournalDevice(*journal)));
  for (const DevicePtr& device : DataDevices(options))
    RETURN_IF_ERROR(check(CheckNewDevice(*device)));
  RETURN_IF_ERROR(PlaceMembers(options, plan));
  PlaceJournals(options, plan);
  for (const DevicePtr& device : DevicesOf(options)) {
    CreatePlan::Device& planned = plan.devices[device.get()];
    ByteRange area;
    if (std::ranges::count(options.journals, device) == 0) {
      area = {.offset = planned.placed.data_offset * kSectorSize,
              .length = planned.placed.data_sectors * kSectorSize};
    }
    planned.to_erase = ToErase(*device, options, area);
  }
  plan.all_free =
      !options.assume_clean &&
      std::ranges::none_of(options.members, [&](const DevicePtr& member) {
        if (!member) return false;
        const DevicePast& past = PastOf(*member, options);
        return !past.superblocks.empty() || !past.signatures.empty() ||
               past.signature_in_data;
      });
  if (auto notice = OffsetNotice(options, plan))
    plan.notices.push_back(*std::move(notice));
  return plan;
}

std::vector<DevicePtr> DevicesOf(const CreateOptions& options) {
  std::vector<DevicePtr> devices = DataDevices(options);
  devices.insert(devices.end(), options.journals.begin(),
                 options.journals.end());
  return devices;
}

}  // namespace nbdraid::raid
