#include "raid/state/superblock_update.h"

#include <algorithm>
#include <vector>

#include "glog/logging.h"
#include "raid/state/device_status.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

uint16_t RoleInTable(const DeviceState& state) {
  if (state.slot >= 0) return static_cast<uint16_t>(state.slot);
  if (state.role == DeviceRole::kJournal) return kRoleJournal;
  return state.role == DeviceRole::kSpare ? kRoleSpare : kRoleFaulty;
}

// If the last journal failed before it heard that its mirror had, nothing was
// answered without the mirror, and either may be the one to come back.
std::vector<ArrayDevicePtr> JournalsThatCount(const DeviceTable& table) {
  std::vector<ArrayDevicePtr> journals = table.WithRole(DeviceRole::kJournal);
  if (!table.journal_broken()) return journals;
  for (const ArrayDevicePtr& other : table.WithRole(DeviceRole::kFaulty)) {
    if (journals[0]->superblock.RoleOf(other->superblock.device_number) ==
        kRoleJournal)
      journals.push_back(other);
  }
  return journals;
}

SuperblockExtension DescribeExtension(
    const DeviceTable& table, const SyncMarks& marks,
    const SuperblockRound& round, const std::vector<ArrayDevicePtr>& journals) {
  SuperblockExtension extension{.run_id = marks.run_id(),
                                .zeroing = marks.zeroing(),
                                .at_rest = round.at_rest,
                                .mirror_lost = table.mirror_lost(),
                                .parity_verified = marks.parity_verified(),
                                .streaming = marks.streaming(),
                                .blanking = marks.blanking()};
  // With no journal, Linux writes on a dirty array without first updating it.
  extension.maps_hold =
      marks.maps_hold() && !marks.dirty() && !marks.needs_force() &&
      (!journals.empty() || (!marks.resync_from() && !marks.blanking()));
  if (marks.resync_from())
    extension.trust =
        marks.unsynced().suspect() ? Trust::kSuspect : Trust::kUsable;
  if (marks.dirty()) extension.trust = Trust::kSuspect;
  if (table.journal_broken()) {
    extension.journal_lag = static_cast<uint16_t>(
        round.events - std::min(journals.front()->superblock.events,
                                journals.back()->superblock.events));
  }
  return extension;
}

}  // namespace

void DescribeArray(const DeviceTable& table, const SyncMarks& marks,
                   const SuperblockRound& round, Superblock& array) {
  CHECK_GE(round.events, array.events);
  array.events = round.events;
  array.updated = round.time;
  for (uint16_t& role : array.roles) {
    if (role != kRoleSpare) role = kRoleFaulty;
  }
  for (const ArrayDevicePtr& device : table.devices()) {
    const uint32_t number = device->superblock.device_number;
    if (number >= array.roles.size())
      array.roles.resize(std::max(number + 1, kMostDevices), kRoleSpare);
    array.roles[number] = RoleInTable(device->state);
  }

  const std::vector<ArrayDevicePtr> journals = JournalsThatCount(table);
  for (const ArrayDevicePtr& journal : journals)
    array.roles[journal->superblock.device_number] = kRoleJournal;
  array.features &= kPplFeatures | kFeatureVolumeJournal;
  if (round.has_bitmap) array.features |= kFeatureBitmap;
  if (!journals.empty() || marks.needs_force())
    array.features |= kFeatureJournal;
  if (journals.size() > 1) array.features |= kFeatureMirroredJournal;

  array.resync_offset = marks.resync_from()
                            ? marks.resync_from()->value() * kSectorsPerPage
                            : kInSync;
  if (marks.dirty() || !marks.zeroing().empty() || marks.streaming() ||
      marks.blanking())
    array.resync_offset = 0;
  array.extension = DescribeExtension(table, marks, round, journals);
}

Superblock DescribeDevice(const ArrayDevice& device, const Superblock& array) {
  const DeviceState& state = device.state;
  Superblock superblock = device.superblock;
  superblock.features = array.features;
  superblock.updated = array.updated;
  superblock.events = array.events;
  superblock.resync_offset = array.resync_offset;
  superblock.roles = array.roles;
  superblock.extension = array.extension;
  if (superblock.extension) superblock.extension->has_maps = device.has_maps;
  superblock.corrected_reads =
      static_cast<uint32_t>(std::min<uint64_t>(state.read_errors, UINT32_MAX));
  if (device.bad_blocks_changed) superblock.bad_block_shift = 0;
  if (!device.bad_blocks.empty()) superblock.features |= kFeatureBadBlocks;
  if (state.role != DeviceRole::kJournal) superblock.recovery_offset = 0;
  if (device.being_rebuilt()) {
    superblock.features |= kFeatureRecoveryOffset;
    superblock.recovery_offset =
        state.rebuilt_durably.value() * kSectorsPerPage;
  }
  if (state.role == DeviceRole::kReplacement)
    superblock.features |= kFeatureReplacement;
  return superblock;
}

// If the others knew first, they could take its old superblock, one event
// behind, to mean that it already holds what its new role needs. And once they
// stop excusing a journal's lag, they would take it for stale. A journal must
// show that it works before the others forget its mirror.
bool MustKnowFirst(const Superblock& old, const Superblock& next) {
  constexpr uint32_t kProgress = kFeatureRecoveryOffset | kFeatureReplacement;
  return old.role() != next.role() || next.events - old.events > 1 ||
         (next.role() == kRoleJournal && old.has(kFeatureMirroredJournal) &&
          !next.has(kFeatureMirroredJournal)) ||
         (old.features & kProgress) != (next.features & kProgress);
}

std::optional<uint32_t> FreeNumber(const DeviceTable& table,
                                   const Superblock& array) {
  // A number that has had a role is the last choice, as its device may come
  // back.
  for (const bool reuse : {false, true}) {
    for (uint32_t number = 0; number < kMostDevices; ++number) {
      const uint16_t role = array.RoleOf(number);
      const bool unused = role == kRoleSpare || (reuse && role == kRoleFaulty);
      if (unused && !table.Find(static_cast<int>(number))) return number;
    }
  }
  return std::nullopt;
}

}  // namespace nbdraid::raid
