#include "raid/sync/spares.h"

#include <algorithm>

#include "raid/state/array_device.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {
namespace {

// The first slot that could use a spare, or -1.
int SlotInNeed(const DeviceTable& table) {
  for (const int slot : table.slots()) {
    if (!table.Holder(slot)) return slot;
  }
  for (const int slot : table.slots()) {
    const DeviceState& state = table.Holder(slot)->state;
    if (state.role == DeviceRole::kActive && state.wants_replacement &&
        !table.Replacement(slot))
      return slot;
  }
  return -1;
}

}  // namespace

bool HasSpareToAssign(const DeviceTable& table) {
  return SlotInNeed(table) >= 0 && !table.WithRole(DeviceRole::kSpare).empty();
}

bool HasRebuildWork(const DeviceTable& table) {
  return HasSpareToAssign(table) ||
         std::ranges::any_of(table.devices(), &ArrayDevice::being_rebuilt);
}

void AssignSpares(DeviceTable& table) {
  for (const ArrayDevicePtr& spare : table.WithRole(DeviceRole::kSpare)) {
    if (const int slot = SlotInNeed(table); slot >= 0)
      table.StartRebuild(*spare, slot);
  }
}

}  // namespace nbdraid::raid
