#ifndef NBDRAID_TOOLS_STACK_STOPPED_MEMBER_H_
#define NBDRAID_TOOLS_STACK_STOPPED_MEMBER_H_

#include <vector>

#include "absl/status/statusor.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/array_status.h"
#include "raid/format/superblock.h"

namespace nbdraid::tools {

// A device of a stopped array, with a superblock that may be changed.
struct StoppedMember {
  bool is_journal() const { return superblock.role() == raid::kRoleJournal; }
  // Durable on return. An error names the device.
  io::Task<absl::Status> Write() const;

  raid::DevicePtr device;
  raid::Superblock superblock;
};

// Those of `devices` that the array was using when it had `status`.
io::Task<absl::StatusOr<std::vector<StoppedMember>>> ReadMembersOf(
    const raid::ArrayStatus& status,
    const std::vector<raid::DevicePtr>& devices);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_STOPPED_MEMBER_H_
