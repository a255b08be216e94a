#ifndef NBDRAID_RAID_SYNC_SPARES_H_
#define NBDRAID_RAID_SYNC_SPARES_H_

#include "raid/state/device_table.h"

namespace nbdraid::raid {

// Which spare goes where: first to the empty slots, and then beside the members
// that want a replacement.

bool HasSpareToAssign(const DeviceTable& table);
// Whether a rebuild is under way, or AssignSpares would start one.
bool HasRebuildWork(const DeviceTable& table);
void AssignSpares(DeviceTable& table);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SYNC_SPARES_H_
