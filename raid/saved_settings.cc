#include "raid/saved_settings.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/engine.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/state/array_device.h"
#include "raid/state/metadata_writer.h"

namespace nbdraid::raid {
namespace {

using io::Task;

std::vector<ArrayDevicePtr> DevicesWithRoom(const MetadataWriter& metadata) {
  std::vector<ArrayDevicePtr> devices = metadata.Targets();
  std::erase_if(devices, [&](const ArrayDevicePtr& one) {
    return ExtensionPlaces(one->superblock, one->info(),
                           metadata.bitmap_bytes())
        .empty();
  });
  return devices;
}

// An array's journals and spares may be removed, so they are not enough.
bool HasRoom(const Engine& engine) {
  return std::ranges::any_of(
      DevicesWithRoom(engine.metadata), [&](const ArrayDevicePtr& one) {
        return one->state.slot >= 0 ||
               !engine.env.traits.members_have_superblocks;
      });
}

absl::Status NoRoom(const Engine& engine) {
  return absl::FailedPreconditionError(absl::StrCat(
      engine.env.traits.members_have_superblocks
          ? "no member of the array has room for settings beside its superblock"
          : "a plain volume keeps saved settings on its journal, and this one "
            "has none",
      "; use set= in the configuration file"));
}

Task<> LoadFrom(ArrayDevicePtr device, MetadataWriter& metadata) {
  const std::array<ExtensionArea, 2> copies = co_await ReadExtensionArea(
      device->uncounted(), device->superblock, metadata.bitmap_bytes());
  for (size_t i = 0; i < copies.size(); ++i) {
    device->extension_generations[i] = copies[i].generation;
    if (copies[i].generation > metadata.extension_area().generation)
      metadata.set_extension_area(copies[i]);
  }
}

Task<absl::Status> Write(Engine& engine, SavedSettings settings) {
  MetadataWriter& metadata = engine.metadata;
  ExtensionArea area = metadata.extension_area();
  area.settings = std::move(settings);
  // The events have passed those of any absent device, which may hold a save
  // that was cut off.
  const uint64_t generation =
      std::max(area.generation + 1, metadata.newest().events);
  area.generation = generation;
  metadata.set_extension_area(std::move(area));
  engine.table.Touch();
  CO_RETURN_IF_ERROR(co_await metadata.Record());
  for (const ArrayDevicePtr& device : DevicesWithRoom(metadata)) {
    if (std::ranges::min(device->extension_generations) != generation)
      co_return About(*device, absl::ResourceExhaustedError(
                                   "there is no space for the settings"));
  }
  co_return HasRoom(engine) ? absl::OkStatus() : NoRoom(engine);
}

}  // namespace

Task<> LoadSavedSettings(Engine& engine) {
  io::TaskGroup reads(engine.env.loop);
  for (const ArrayDevicePtr& device : engine.metadata.Targets())
    reads.Spawn(LoadFrom(device, engine.metadata));
  (co_await reads.Join()).IgnoreError();
}

Task<absl::Status> SaveSettings(Engine& engine, SavedSettings settings) {
  CO_RETURN_IF_ERROR(CheckSavedSettings(settings));
  CO_RETURN_IF_ERROR(engine.run.Health());
  if (!HasRoom(engine)) co_return NoRoom(engine);
  CO_RETURN_IF_ERROR(co_await engine.metadata.Record());
  const SavedSettings old = engine.metadata.extension_area().settings;
  const absl::Status status = co_await Write(engine, std::move(settings));
  // Some devices may have the new ones.
  if (!status.ok()) (co_await Write(engine, old)).IgnoreError();
  co_return status;
}

}  // namespace nbdraid::raid
