#ifndef NBDRAID_TOOLS_CRASHTEST_REAL_REAL_ARRAY_H_
#define NBDRAID_TOOLS_CRASHTEST_REAL_REAL_ARRAY_H_

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/block_device.h"
#include "io/simulated_disk.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "nbd/server.h"
#include "tools/crashtest/real/process.h"
#include "tools/crashtest/real/scratch_directory.h"
#include "tools/crashtest/simulation/report.h"
#include "tools/crashtest/simulation/server_run.h"

namespace nbdraid::crashtest {

// One run of the real server, on disks that this process serves over NBD. The
// run's cut kills it. What is wrong before that goes to the report.
class RealArray {
 public:
  RealArray(io::SystemLoop& loop, const ScratchDirectory& scratch,
            ServerRun& server_run, Report& report)
      : loop_(loop),
        scratch_(scratch),
        server_run_(server_run),
        report_(report) {}

  // What names a disk in Start's arguments.
  std::string Attach(io::SimulatedDisk& disk);

  // Runs nbdraid in the foreground, and connects to it. Null if it does not
  // get as far as serving.
  io::Task<io::BlockDevice*> Start(std::vector<std::string> arguments);
  // Runs another nbdraid to its end. Its output, if it succeeded.
  io::Task<std::optional<std::string>> Command(
      std::vector<std::string> arguments);
  // Has the server stop by itself. True if it did so before any cut.
  io::Task<bool> Stop();
  // Cuts the run if need be, and waits until nothing is in flight. Must be
  // called once Start has been.
  io::Task<> Finish();

 private:
  std::string disks_socket() const {
    return scratch_.directory + "/disks.sock";
  }
  io::Task<> Connect(Process& server);
  io::Task<> AwaitExit();

  io::SystemLoop& loop_;
  const ScratchDirectory& scratch_;
  ServerRun& server_run_;
  Report& report_;
  std::vector<std::shared_ptr<io::BlockDevice>> disks_;
  std::unique_ptr<nbd::Server> disk_server_;
  std::unique_ptr<Process> server_;
  std::unique_ptr<io::BlockDevice> device_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_REAL_REAL_ARRAY_H_
