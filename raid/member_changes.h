#ifndef NBDRAID_RAID_MEMBER_CHANGES_H_
#define NBDRAID_RAID_MEMBER_CHANGES_H_

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/component.h"
#include "raid/superblock.h"

namespace nbdraid::raid {

struct Engine;

// The device that a command names.
absl::StatusOr<ComponentPtr> FindDevice(const Engine& engine, int number);
// An array that has failed by itself records nothing more.
io::Task<absl::Status> RecordUnlessHalted(Engine& engine);

// As in Array. Callers hold Engine::administration.
io::Task<absl::Status> RemoveDevice(Engine& engine, int number);
io::Task<absl::Status> AddSpare(Engine& engine, DevicePtr device);
io::Task<absl::Status> ReAddMember(Engine& engine, DevicePtr device);
io::Task<absl::Status> ReplaceMember(Engine& engine, int number,
                                     std::optional<int> spare);

// For devices that are new to an array.

Uuid RandomUuid(io::Loop& loop);
// Refuses a device that we could not write on.
absl::Status CheckNewDevice(const io::BlockDevice& device);
// `model`, with a free number and an identity of its own.
absl::StatusOr<Superblock> NewcomerSuperblock(Engine& engine, Superblock model);
// Refuses a device of `array` under another address, and so a copy of one too.
io::Task<absl::Status> CheckNotInArray(io::BlockDevice& device,
                                       ArrayStatus array);
// That refusal, where the array has the device as `held_as`.
absl::Status AlreadyInArray(const io::BlockDevice& device,
                            const std::string& held_as);
// Erases the superblocks of whatever array it was in, and of its clients'.
io::Task<absl::Status> Wipe(io::BlockDevice& device);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_MEMBER_CHANGES_H_
