#ifndef NBDRAID_CONTROL_CONTROL_FILES_H_
#define NBDRAID_CONTROL_CONTROL_FILES_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "control/controller.h"
#include "io/system/system_loop.h"
#include "io/task.h"

namespace nbdraid::control {

// One directory of the table as a FUSE file system. It is served by the loop,
// where a slow write is only a waiting coroutine and a reader holds nothing up.
// The loop's thread must therefore never touch these files itself.
class ControlFiles {
 public:
  // Mounts `directory` of the table, "md" or "cache", on the existing
  // directory of that name in `parent`.
  static absl::StatusOr<std::unique_ptr<ControlFiles>> Mount(
      io::SystemLoop& loop, Controller& controller, const std::string& parent,
      const std::string& directory);

  virtual ~ControlFiles() = default;

  // Answers the writes under way first. It must end before destruction.
  virtual io::Task<> Unmount() = 0;
};

// Detaches what a killed server left mounted at `path`, if anything.
void RemoveStaleMount(const std::string& path);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_CONTROL_FILES_H_
