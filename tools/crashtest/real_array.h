#ifndef NBDRAID_TOOLS_CRASHTEST_REAL_ARRAY_H_
#define NBDRAID_TOOLS_CRASHTEST_REAL_ARRAY_H_

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/block_device.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "nbd/server.h"
#include "tools/crashtest/boot.h"
#include "tools/crashtest/disk.h"
#include "tools/crashtest/process.h"
#include "tools/crashtest/report.h"
#include "tools/crashtest/workplace.h"

namespace nbdraid::crashtest {

// One boot of the real server, on disks that this process serves over NBD. The
// boot's cut kills it. What is wrong before that goes to the report.
class RealArray {
 public:
  RealArray(io::SystemLoop& loop, const Workplace& place, Boot& boot,
            Report& report)
      : loop_(loop), place_(place), boot_(boot), report_(report) {}

  // What names a disk in Start's arguments.
  std::string Attach(Disk& disk);

  // Runs nbdraid in the foreground, and connects to it. Null if it does not
  // get as far as serving.
  io::Task<io::BlockDevice*> Start(std::vector<std::string> arguments);
  // Runs another nbdraid to its end. Its output, if it succeeded.
  io::Task<std::optional<std::string>> Command(
      std::vector<std::string> arguments);
  // Has the server stop by itself. True if it did so before any cut.
  io::Task<bool> Stop();
  // Cuts the boot if need be, and waits until nothing is in flight. Must be
  // called once Start has been.
  io::Task<> Finish();

 private:
  std::string disks_socket() const { return place_.directory + "/disks.sock"; }
  io::Task<> Connect(Process& server);
  io::Task<> AwaitExit();

  io::SystemLoop& loop_;
  const Workplace& place_;
  Boot& boot_;
  Report& report_;
  std::vector<std::shared_ptr<io::BlockDevice>> disks_;
  std::unique_ptr<nbd::Server> disk_server_;
  std::unique_ptr<Process> server_;
  std::unique_ptr<io::BlockDevice> device_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_REAL_ARRAY_H_
