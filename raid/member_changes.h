#ifndef NBDRAID_RAID_MEMBER_CHANGES_H_
#define NBDRAID_RAID_MEMBER_CHANGES_H_

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "raid/array_status.h"
#include "raid/format/device.h"
#include "raid/state/array_device.h"

namespace nbdraid::raid {

struct Engine;

// The device that a command names.
absl::StatusOr<ArrayDevicePtr> FindDevice(const Engine& engine, int number);
// An array that has failed by itself records nothing more.
io::Task<absl::Status> RecordUnlessHalted(Engine& engine);

// As in Array. Callers hold Engine::administration.
io::Task<absl::Status> RemoveDevice(Engine& engine, int number);
io::Task<absl::Status> AddSpare(Engine& engine, DevicePtr device);
io::Task<absl::Status> ReAddMember(Engine& engine, DevicePtr device);
io::Task<absl::Status> ReplaceMember(Engine& engine, int number,
                                     std::optional<int> spare);

// Refuses a device of `array` under another address, and so a copy of one too.
io::Task<absl::Status> CheckNotInArray(io::BlockDevice& device,
                                       ArrayStatus array);
// That refusal, where the array has the device as `held_as`.
absl::Status AlreadyInArray(const io::BlockDevice& device,
                            const std::string& held_as);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_MEMBER_CHANGES_H_
