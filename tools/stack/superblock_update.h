#ifndef NBDRAID_TOOLS_STACK_SUPERBLOCK_UPDATE_H_
#define NBDRAID_TOOLS_STACK_SUPERBLOCK_UPDATE_H_

#include <cstdint>
#include <functional>
#include <string>

#include "absl/status/status.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/format/superblock.h"
#include "raid/start.h"

namespace nbdraid::tools {

// One of mdadm's --update.
struct SuperblockUpdate {
  enum class Kind : uint8_t {
    kName,
    kUuid,
    kResync,
    kDeviceSize,
    kNoBitmap,
    kBadBlockList,
    kNoBadBlockList,
    kForceNoBadBlockList,
    kNoPpl,
  };

  Kind kind = Kind::kName;
  std::function<std::string(const std::string& old)> rename;  // For kName.
  raid::Uuid uuid{};                                          // For kUuid.
};

// Changes the superblocks of the devices that an assembly would use. If that
// would be refused, or the update is, none is changed. After a cut the array
// can be assembled, and the update can be made again.
io::Task<absl::Status> UpdateSuperblocks(io::Loop& loop,
                                         raid::AssembleOptions options,
                                         SuperblockUpdate update, bool force);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_SUPERBLOCK_UPDATE_H_
