#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"
#include "raid/placement.h"
#include "raid/recovery.h"
#include "raid/start.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Task;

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
  for (const DevicePtr& journal : options.journals)
    RETURN_IF_ERROR(CheckJournalDevice(*journal));
  return absl::OkStatus();
}

// The bytes of data that `device` has room for.
absl::StatusOr<uint64_t> RoomOn(const io::BlockDevice& device,
                                const CreateOptions& options) {
  RETURN_IF_ERROR(CheckNewDevice(device));
  Superblock superblock{.roles = std::vector<uint16_t>(kMostDevices)};
  Place(superblock, device.info(), options.metadata, options.bitmap,
        options.data_offset_bytes);
  const uint64_t room = superblock.data_sectors * kSectorSize;
  if (room < std::max(options.chunk_bytes, options.member_bytes.value_or(0))) {
    return About(
        device,
        absl::InvalidArgumentError(absl::StrCat(
            "it has room for only ", room / io::kKiB,
            " KiB of data; use a smaller --size, --chunk or --data-offset")));
  }
  if (!CheckPlacement(superblock, device.info(),
                      options.bitmap ? kBitmapRoom : 0)
           .ok()) {
    return About(
        device,
        absl::InvalidArgumentError(
            "--data-offset leaves no room for the superblock; 1M does"));
  }
  return room;
}

Superblock ArraySuperblock(io::Loop& loop, const CreateOptions& options,
                           const Geometry& geometry) {
  return {.array_uuid = options.uuid ? *options.uuid : RandomUuid(loop),
          .name = options.name,
          .created = absl::FromUnixMicros(absl::ToUnixMicros(loop.Now())),
          .level = static_cast<int32_t>(geometry.level),
          .layout = geometry.layout,
          .member_sectors = geometry.member_bytes() / kSectorSize,
          .chunk_sectors =
              static_cast<uint32_t>(geometry.chunk_bytes / kSectorSize),
          .raid_disks = static_cast<uint32_t>(geometry.members),
          .roles = std::vector<uint16_t>(kMostDevices, kRoleSpare)};
}

std::vector<ComponentPtr> MakeComponents(io::Loop& loop,
                                         const CreateOptions& options,
                                         const Superblock& model) {
  std::vector<ComponentPtr> components;
  uint32_t number = 0;
  const auto add = [&](const DevicePtr& device, Standing standing) {
    Superblock superblock = model;
    superblock.device_number = number++;
    if (!device) return;
    superblock.device_uuid = RandomUuid(loop);
    if (standing.role == DeviceRole::kJournal) {
      PlaceJournal(superblock, device->info(), options.metadata);
    } else {
      Place(superblock, device->info(), options.metadata, options.bitmap,
            options.data_offset_bytes);
    }
    components.push_back(std::make_shared<Component>(
        loop, device, std::move(superblock), std::move(standing)));
    components.back()->bad_blocks_changed = true;
  };
  for (const DevicePtr& member : options.members) {
    add(member,
        {.role = DeviceRole::kActive, .slot = static_cast<int>(number)});
  }
  for (const DevicePtr& spare : options.spares) add(spare, {});
  for (const DevicePtr& journal : options.journals)
    add(journal, {.role = DeviceRole::kJournal});
  if (options.journals.size() == 2) {
    uint64_t& first =
        components[components.size() - 2]->superblock.data_sectors;
    uint64_t& second = components.back()->superblock.data_sectors;
    first = second = std::min(first, second);
  }
  return components;
}

// The parity of zeros is zeros, so new sparse files need no resync.
Task<bool> AllZeros(Engine& engine) {
  RowRange rows{.end = Row(engine.context.geometry.rows)};
  while (!rows.empty()) {
    const Members::Survey survey = co_await engine.members.Describe(rows);
    if (!survey.zero) co_return false;
    rows.begin = survey.end;
  }
  co_return true;
}

// Gives a new journal the record that its superblock will point to.
Task<absl::Status> WriteFirstRecord(Engine& engine) {
  OpenEmptyLog(engine);
  co_return co_await engine.journal.log()->writer.StartNew();
}

absl::Status FirstFailure(const Engine& engine) {
  for (const ComponentPtr& component : engine.roster.components()) {
    const std::string& failure = component->standing.failure;
    if (!failure.empty())
      return About(*component, absl::UnavailableError(failure));
  }
  return absl::OkStatus();
}

Task<absl::Status> Format(Engine& engine, const CreateOptions& options,
                          const StartOptions& start) {
  for (const ComponentPtr& component : engine.roster.components())
    CO_RETURN_IF_ERROR(co_await Wipe(*component));
  if (co_await AllZeros(engine)) {
    engine.context.unverified = {};
  } else if (!options.assume_clean && engine.roster.redundancy() > 0) {
    if (engine.recorder.bitmap()) engine.intent.SetAllBits();
    CO_RETURN_IF_ERROR(NoteUnsynced(engine, Row(0), Trust::kUsable, start));
  }
  // What was found on the members, such as their holes, must be durable too.
  absl::Status status = co_await engine.members.Flush();
  if (status.ok() && !options.journals.empty())
    status = co_await WriteFirstRecord(engine);
  if (status.ok()) status = co_await engine.recorder.Record();
  CO_RETURN_IF_ERROR(FirstFailure(engine));
  engine.prepared = true;
  co_return status;
}

}  // namespace

absl::StatusOr<Geometry> PlanArray(const CreateOptions& options) {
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
  uint64_t member_bytes = options.member_bytes.value_or(~uint64_t{0});
  for (const DevicePtr& device : DataDevices(options)) {
    ASSIGN_OR_RETURN(const uint64_t room, RoomOn(*device, options));
    member_bytes = std::min(member_bytes, room);
  }
  geometry.rows = io::RoundDown(member_bytes, geometry.chunk_bytes) / kPageSize;
  RETURN_IF_ERROR(geometry.Validate());
  if (options.bitmap) {
    RETURN_IF_ERROR(
        Bitmap::Create({}, geometry, options.bitmap_chunk_bytes).status());
  }
  return geometry;
}

Task<StartedArray> CreateArray(io::Loop& loop, CreateOptions options,
                               StartOptions start) {
  start = WithListeners(std::move(start));
  CO_ASSIGN_OR_RETURN(const Geometry geometry, PlanArray(options));
  const Superblock model = ArraySuperblock(loop, options, geometry);
  Blueprint blueprint{.geometry = geometry,
                      .components = MakeComponents(loop, options, model)};
  blueprint.newest = blueprint.components[0]->superblock;
  const uint64_t ring_pages =
      options.journals.empty()
          ? 0
          : RingPages(blueprint.components.back()->superblock);
  CO_RETURN_IF_ERROR(CheckSettings(start.settings, geometry, ring_pages));
  if (options.bitmap) {
    CO_ASSIGN_OR_RETURN(
        Bitmap bitmap,
        Bitmap::Create(model.array_uuid, geometry, options.bitmap_chunk_bytes));
    blueprint.bitmap = std::make_shared<Bitmap>(std::move(bitmap));
  }
  std::unique_ptr<Engine> engine =
      MakeEngine(loop, std::move(blueprint), start);
  CO_RETURN_IF_ERROR(co_await Format(*engine, options, start));
  co_return co_await Launch(std::move(engine), start);
}

}  // namespace nbdraid::raid
