#ifndef NBDRAID_RAID_ASSEMBLY_NEW_DEVICE_H_
#define NBDRAID_RAID_ASSEMBLY_NEW_DEVICE_H_

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "raid/format/superblock.h"
#include "raid/state/device_table.h"

namespace nbdraid::raid {

// For devices that are new to an array.

Uuid RandomUuid(io::Loop& loop);
// Refuses a device that we could not write on.
absl::Status CheckNewDevice(const io::BlockDevice& device);
// Refuses a device that cannot be a journal.
absl::Status CheckJournalDevice(const io::BlockDevice& device);
// Sets the offsets in a new journal's superblock.
void PlaceJournal(Superblock& superblock, const io::DeviceInfo& device,
                  Metadata metadata);
// `model`, with a number that is free in `array` and an identity of its own.
absl::StatusOr<Superblock> NewcomerSuperblock(io::Loop& loop,
                                              const DeviceTable& table,
                                              const Superblock& array,
                                              Superblock model);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_NEW_DEVICE_H_
