#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/create_plan.h"
#include "raid/engine.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"
#include "raid/placement.h"
#include "raid/read_only_device.h"
#include "raid/recovery.h"
#include "raid/start.h"
#include "raid/undo_log.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Task;

// Linux grows only an array whose creation time is in whole seconds. That time
// is all that tells two arrays with one UUID apart, so each waits for its own.
Task<absl::Time> CreationTime(io::Loop& loop, bool uuid_is_given) {
  absl::Time time = absl::FromUnixSeconds(absl::ToUnixSeconds(loop.Now()));
  if (uuid_is_given) {
    time += absl::Seconds(1);
    co_await loop.Sleep(time - loop.Now());
  }
  co_return time;
}

Superblock ArraySuperblock(io::Loop& loop, const CreateOptions& options,
                           const Geometry& geometry, absl::Time created) {
  return {.array_uuid = options.uuid ? *options.uuid : RandomUuid(loop),
          .name = options.name,
          .created = created,
          .level = static_cast<int32_t>(geometry.level),
          .layout = geometry.layout,
          .member_sectors = geometry.member_bytes() / kSectorSize,
          .chunk_sectors =
              static_cast<uint32_t>(geometry.chunk_bytes / kSectorSize),
          .raid_disks = static_cast<uint32_t>(geometry.members),
          .roles = std::vector<uint16_t>(kMostDevices, kRoleSpare)};
}

void CopyPlaces(const Superblock& from, Superblock& to) {
  to.super_offset = from.super_offset;
  to.data_offset = from.data_offset;
  to.data_sectors = from.data_sectors;
  to.bitmap_offset = from.bitmap_offset;
  to.bad_block_sectors = from.bad_block_sectors;
  to.bad_block_offset = from.bad_block_offset;
}

std::vector<ComponentPtr> MakeComponents(io::Loop& loop,
                                         const CreateOptions& options,
                                         const CreatePlan& plan,
                                         const Superblock& model, bool trial) {
  std::vector<ComponentPtr> components;
  uint32_t number = 0;
  const auto add = [&](DevicePtr device, Standing standing) {
    Superblock superblock = model;
    superblock.device_number = number++;
    if (!device) return;
    superblock.device_uuid = RandomUuid(loop);
    CopyPlaces(plan.devices.at(device.get()).placed, superblock);
    if (trial) device = std::make_shared<ReadOnlyDevice>(device);
    components.push_back(std::make_shared<Component>(
        loop, device, std::move(superblock), std::move(standing)));
    components.back()->bad_blocks_changed = true;
  };
  for (const DevicePtr& member : options.members) {
    add(member,
        {.role = DeviceRole::kActive, .slot = static_cast<int>(number)});
  }
  for (const DevicePtr& spare : options.spares) add(spare, {});
  if (trial) return components;
  for (const DevicePtr& journal : options.journals)
    add(journal, {.role = DeviceRole::kJournal});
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

// Erases what the devices were, and saves all that Format will write on.
Task<absl::Status> ClearWay(const CreateOptions& options,
                            const CreatePlan& plan, uint64_t bitmap_bytes,
                            UndoLog& undo) {
  for (const DevicePtr& device : DevicesOf(options)) {
    for (const ByteRange range : plan.devices.at(device.get()).to_erase)
      CO_RETURN_IF_ERROR(co_await undo.Erase(*device, range));
  }
  for (const DevicePtr& device : DevicesOf(options)) {
    const Superblock& placed = plan.devices.at(device.get()).placed;
    const bool journal = std::ranges::count(options.journals, device) > 0;
    for (const ByteRange range :
         {BadBlockArea(placed),
          BitmapArea(placed, bitmap_bytes, device->info()),
          ByteRange{placed.data_offset * kSectorSize, journal ? kPageSize : 0},
          ByteRange{placed.super_offset * kSectorSize, kPageSize}}) {
      // What cannot be read is lost already, and writing may mend it.
      if (range.length > 0) (co_await undo.Save(*device, range)).IgnoreError();
    }
  }
  co_return absl::OkStatus();
}

// Blank devices have no UUID to compare beforehand, so each is marked with its
// own. That is done one at a time, since two writes to one place may both fail.
Task<absl::Status> CheckDistinct(const std::vector<ComponentPtr>& components) {
  const io::Buffer page = io::Buffer::Zeroed(kPageSize);
  for (const ComponentPtr& one : components) {
    std::memcpy(page.data(), one->superblock.device_uuid.data(), sizeof(Uuid));
    CO_RETURN_IF_ERROR(About(
        *one, co_await one->Write(one->superblock.super_offset * kSectorSize,
                                  page.bytes(), io::Durability::kDurable)));
  }
  for (const ComponentPtr& one : components) {
    CO_RETURN_IF_ERROR(About(
        *one, co_await one->Read(one->superblock.super_offset * kSectorSize,
                                 page.bytes())));
    Uuid found{};
    std::memcpy(found.data(), page.data(), found.size());
    if (found == one->superblock.device_uuid) continue;
    for (const ComponentPtr& other : components) {
      if (found != other->superblock.device_uuid) continue;
      co_return absl::InvalidArgumentError(
          absl::StrCat(one->name(), " is given twice, also as ", other->name(),
                       "; name each device once"));
    }
    co_return About(
        *one, absl::DataLossError("it does not keep what is written to it"));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Format(Engine& engine, const CreateOptions& options,
                          const StartOptions& start) {
  if (co_await AllZeros(engine)) {
    engine.context.unverified = {};
  } else if (!options.assume_clean && engine.roster.redundancy() > 0) {
    if (engine.recorder.bitmap()) engine.intent.SetAllBits();
    CO_RETURN_IF_ERROR(NoteUnsynced(engine, Row(0), Trust::kUsable, start));
  }
  CO_RETURN_IF_ERROR(co_await CheckDistinct(engine.roster.components()));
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
  ASSIGN_OR_RETURN(const CreatePlan plan, PlanCreation(options, false));
  return plan.geometry;
}

Task<StartedArray> CreateArray(io::Loop& loop, CreateOptions options,
                               StartOptions start) {
  start = WithListeners(std::move(start));
  const bool trial = start.read_only;
  for (const DevicePtr& device : DevicesOf(options)) {
    if (options.pasts.contains(device.get())) continue;
    CO_ASSIGN_OR_RETURN(options.pasts[device.get()].superblocks,
                        co_await FindSuperblocks(*device, {.all = true}));
  }
  CO_ASSIGN_OR_RETURN(const CreatePlan plan, PlanCreation(options, trial));
  const Geometry& geometry = plan.geometry;
  const uint64_t ring_pages =
      options.journals.empty()
          ? 0
          : RingPages(plan.devices.at(options.journals[0].get()).placed);
  CO_RETURN_IF_ERROR(CheckSettings(start.settings, geometry, ring_pages));
  const Superblock model = ArraySuperblock(
      loop, options, geometry,
      co_await CreationTime(loop, options.uuid.has_value() && !trial));
  Blueprint blueprint{
      .geometry = geometry,
      .components = MakeComponents(loop, options, plan, model, trial)};
  blueprint.newest = blueprint.components[0]->superblock;
  if (options.bitmap) {
    CO_ASSIGN_OR_RETURN(
        Bitmap bitmap,
        Bitmap::Create(model.array_uuid, geometry, options.bitmap_chunk_bytes));
    blueprint.bitmap = std::make_shared<Bitmap>(std::move(bitmap));
  }
  const uint64_t bitmap_bytes = blueprint.bitmap ? blueprint.bitmap->size() : 0;
  std::unique_ptr<Engine> engine =
      MakeEngine(loop, std::move(blueprint), start);
  if (trial) {
    start.notice(
        "this is a trial, and nothing is written; to create the array, stop it "
        "and leave out --readonly");
    start.settings.journal_mode = JournalMode::kWriteThrough;
    start.settings.dirty_limit.reset();
  } else {
    UndoLog undo;
    absl::Status status = co_await ClearWay(options, plan, bitmap_bytes, undo);
    if (status.ok()) status = co_await Format(*engine, options, start);
    if (!status.ok()) co_await undo.Restore();
    CO_RETURN_IF_ERROR(status);
  }
  for (const std::string& notice : plan.notices) start.notice(notice);
  co_return co_await Launch(std::move(engine), start);
}

}  // namespace nbdraid::raid
