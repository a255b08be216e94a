#include "raid/datapath/space_recorder.h"

#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>

#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/state/device_status.h"
#include "raid/state/stream_windows.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> SpaceRecorder::Flush() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  const bool due = ReliedOn() && (!space_.saved() || marks_.streaming());
  co_return co_await (due ? SaveOrGiveUp() : writer_.Flush());
}

Task<absl::Status> SpaceRecorder::FlushAndSave() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  const bool due = has_news() || marks_.streaming();
  co_return co_await (due ? SaveOrGiveUp() : writer_.Flush());
}

bool SpaceRecorder::has_news() const {
  const bool has_copies =
      std::ranges::any_of(table_.devices(), &ArrayDevice::has_maps);
  return !space_.saved() &&
         (has_copies || ReliedOn() || (!space_.rows().empty() && has_room()));
}

Task<absl::Status> SpaceRecorder::SaveIfNotReliedOn() {
  if (ReliedOn() || !has_news()) co_return absl::OkStatus();
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  co_return ReliedOn() ? absl::OkStatus() : co_await SaveOrGiveUp();
}

Task<absl::Status> SpaceRecorder::Save(RowRange zeroed) {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  co_return co_await WriteMaps(zeroed);
}

Task<absl::Status> SpaceRecorder::EndStreams() {
  StreamWindows& windows = space_.windows();
  windows.CloseAll();
  while (windows.writing()) co_await windows.write_ended().Wait();
  co_return co_await FlushAndSave();
}

bool SpaceRecorder::ReliedOn() const {
  return marks_.maps_hold() || marks_.streaming() || marks_.blanking();
}

// None, unless one of them would be left after any loss that the array
// survives.
std::vector<ArrayDevicePtr> SpaceRecorder::Holders() const {
  std::vector<ArrayDevicePtr> members = table_.Writable();
  std::erase_if(members, [&](const ArrayDevicePtr& one) {
    return RowMapPlaces(one->superblock, one->info(), metadata_.bitmap_bytes())
        .empty();
  });
  if (std::cmp_less_equal(members.size(), table_.redundancy())) members.clear();
  return members;
}

Task<absl::Status> SpaceRecorder::SaveOrGiveUp() {
  const absl::Status status = co_await WriteMaps({});
  co_return absl::IsResourceExhausted(status) ? co_await GiveUp() : status;
}

Task<absl::Status> SpaceRecorder::WriteMaps(RowRange zeroed) {
  const std::vector<ArrayDevicePtr> members = Holders();
  if (members.empty())
    co_return absl::ResourceExhaustedError(
        "the members have no room for the map of free space");
  // No superblock may still vouch for maps that were given up.
  CO_RETURN_IF_ERROR(co_await metadata_.Record());

  // What a member has been given counts only once it is durable.
  const uint64_t version = space_.version();
  std::vector<std::optional<RowSet>> rebuilt(members.size());
  for (size_t i = 0; i < members.size(); ++i) {
    const DeviceState& state = members[i]->state;
    if (state.role == DeviceRole::kRebuilding)
      rebuilt[i].emplace(state.ahead).Add({.end = state.rebuilt});
  }
  CO_RETURN_IF_ERROR(co_await writer_.Flush());

  const uint64_t unlogged_changes = space_.unlogged_changes();
  RowMaps maps{.generation = ++generation_,
               .free = space_.rows(),
               .open = space_.windows().FreeRowsInDoubt(),
               .blank = marks_.blank()};
  maps.blank.Erase(zeroed);
  io::TaskGroup writes(env_.loop);
  for (size_t i = 0; i < members.size(); ++i) {
    maps.rebuilt = rebuilt[i];
    writes.Spawn(WriteTo(members[i], maps));
  }
  CO_RETURN_IF_ERROR(co_await writes.Join());
  CO_RETURN_IF_ERROR(table_.Health());

  for (size_t i = 0; i < members.size(); ++i) {
    members[i]->state.rebuilt_in_maps = rebuilt[i].value_or(RowSet());
    if (!std::exchange(members[i]->has_maps, true)) table_.Touch();
  }
  if (!zeroed.empty()) {
    RowSet blank = marks_.blank();
    blank.Erase(zeroed);
    marks_.set_blank(std::move(blank));
  }
  space_.NoteSaved(version);
  marks_.set_maps_hold(unlogged_changes == space_.unlogged_changes());
  marks_.set_streaming(!space_.windows().idle());
  co_return co_await metadata_.RecordChanges();
}

Task<absl::Status> SpaceRecorder::WriteTo(ArrayDevicePtr member, RowMaps maps) {
  const Superblock superblock = member->superblock;
  const absl::Status status = co_await WriteRowMaps(
      *member, superblock, metadata_.bitmap_bytes(), maps);
  if (absl::IsResourceExhausted(status)) co_return About(*member, status);
  if (!status.ok()) table_.Fail(*member, status);
  co_return absl::OkStatus();
}

Task<absl::Status> SpaceRecorder::GiveUp() {
  StreamWindows& windows = space_.windows();
  windows.CloseAll();
  while (windows.writing()) co_await windows.write_ended().Wait();
  CO_RETURN_IF_ERROR(co_await writer_.Flush());
  if (!windows.unsettled().empty())
    co_return absl::ResourceExhaustedError(
        "a write to the members lacks space");
  marks_.set_streaming(false);
  marks_.set_maps_hold(false);
  // What the maps say of blank rows stays true, and is all that says it.
  for (const ArrayDevicePtr& device : table_.devices()) {
    if (!marks_.blanking() && std::exchange(device->has_maps, false))
      table_.Touch();
  }
  co_return co_await metadata_.RecordChanges();
}

}  // namespace nbdraid::raid
