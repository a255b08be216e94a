#include "raid/assembly/space_recovery.h"

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/format/superblock.h"
#include "raid/log/log.h"
#include "raid/state/device_status.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

using io::Task;

Task<SpaceNotes> SpaceRecovery::ReadMaps() {
  if (!marks_.maps_hold() && !marks_.blanking()) co_return SpaceNotes{};
  io::TaskGroup reads(env_.loop);
  for (const ArrayDevicePtr& member : table_.Writable())
    reads.Spawn(ReadFrom(member));
  (co_await reads.Join()).IgnoreError();
  co_return SpaceNotes{
      .free = newest_.free,
      .torn = {.free = marks_.streaming() ? newest_.open : RowSet()}};
}

absl::Status SpaceRecovery::Adopt(SpaceNotes notes, const StartOptions& start) {
  if (marks_.blanking()) RETURN_IF_ERROR(AdoptBlankRows(start));
  if (marks_.maps_hold() && newest_.generation > 0 &&
      !mark_recovery_.writes_lost()) {
    AdoptMaps(std::move(notes), start.force);
    return absl::OkStatus();
  }
  marks_.set_maps_hold(false);
  for (const ArrayDevicePtr& member : table_.Writable())
    member->has_maps &= marks_.blanking();
  if (!marks_.streaming()) return absl::OkStatus();
  marks_.set_streaming(false);
  return mark_recovery_.NoteUnsynced(Row(0), Trust::kSuspect, start);
}

Task<> SpaceRecovery::ReadFrom(ArrayDevicePtr member) {
  const Superblock& superblock = member->superblock;
  member->has_maps = superblock.extension && superblock.extension->has_maps &&
                     superblock.events + 1 >= metadata_.newest().events;
  std::array<RowMaps, 2> copies;
  if (member->has_maps) {
    copies =
        co_await ReadRowMaps(member->uncounted(), superblock,
                             metadata_.bitmap_bytes(), env_.map.all_rows().end);
  }
  std::ranges::sort(copies, {}, &RowMaps::generation);
  auto& [older, newer] = copies;
  oldest_generation_ = std::min(oldest_generation_, older.generation);
  any_unreadable_ |= member->has_maps && newer.generation == 0;
  if (newer.rebuilt) rebuilt_[member->number()] = *newer.rebuilt;
  if (newer.generation > newest_.generation) newest_ = std::move(newer);
}

void SpaceRecovery::AdoptMaps(SpaceNotes notes, bool force) {
  // A later start may find other copies, and must come to the same.
  if (notes.free != newest_.free || (oldest_generation_ != newest_.generation &&
                                     !metadata_.newest().extension->at_rest))
    space_.Touch();
  space_.Adopt(std::move(notes.free));
  for (const auto& [begin, end] : notes.trimmed.rows().ranges())
    space_.NoteMayBeInLog({begin, end});
  // Their checksums must leave the log before any recovery looks at them again.
  if (!notes.torn.overwritten.empty())
    space_.NoteMayBeInLog(env_.map.all_rows());
  if (const std::shared_ptr<Log>& log = journal_.log();
      log && !space_.trimmed_lately().empty())
    log->last_trim = log->space.head() + 1;

  for (const ArrayDevicePtr& member :
       table_.WithRole(DeviceRole::kRebuilding)) {
    DeviceState& state = member->state;
    state.rebuilt_in_maps = rebuilt_[member->number()];
    state.ahead =
        state.rebuilt_in_maps.In({state.rebuilt, env_.map.all_rows().end});
  }
  if (!marks_.streaming()) return;
  notes.torn.may_give_up = force;
  marks_.set_torn(std::move(notes.torn));
  mark_recovery_.RestartReplacements();
}

absl::Status SpaceRecovery::AdoptBlankRows(const StartOptions& start) {
  if (newest_.generation == 0 || (newest_.blank.empty() && any_unreadable_)) {
    if (!start.force) {
      return absl::DataLossError(
          "the map of the free space that has yet to be zeroed cannot be read; "
          "if that does not pass, --force starts with anything in that "
          "space");
    }
    marks_.set_blank({});
    return mark_recovery_.NoteUnsynced(Row(0), Trust::kSuspect, start);
  }
  RowSet blank = newest_.blank;
  // Until the first save, only the members that were called whole can tell.
  for (const ArrayDevicePtr& member : table_.WithRole(DeviceRole::kActive)) {
    if (newest_.blank.empty() && rebuilt_.contains(member->number()))
      blank.Add(rebuilt_[member->number()].GapsIn(env_.map.all_rows()));
  }
  marks_.set_blank(std::move(blank));
  return absl::OkStatus();
}

}  // namespace nbdraid::raid
