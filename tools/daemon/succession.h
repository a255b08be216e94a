#ifndef NBDRAID_TOOLS_DAEMON_SUCCESSION_H_
#define NBDRAID_TOOLS_DAEMON_SUCCESSION_H_

#include <functional>
#include <optional>
#include <set>
#include <string>

#include "absl/status/status.h"
#include "attach/device_id.h"
#include "io/sync.h"
#include "io/system/system_loop.h"
#include "io/task.h"
#include "tools/keeper/keeper_link.h"
#include "tools/launch/handover.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// Sees to it that another server follows this one, for as long as the array is
// attached or is to restart: there is a keeper, and the handover is current.
class Succession {
 public:
  // `link` is valid if a keeper has started this server.
  Succession(io::SystemLoop& loop, const ServerOptions& options,
             std::string program, KeeperLink link);
  ~Succession();

  // Begins once the array has started. `describe` gives what a handover says
  // of the array.
  void Open(std::function<Handover()> describe,
            std::optional<attach::DeviceId> attached);
  // Leaves the handover as it is.
  io::Task<> Close();

  void NoteProgress();
  void NoteReady() { link_.Send(KeeperLink::News::kReady); }

  absl::Status EnsureKeeper();
  absl::Status SetAttached(std::optional<attach::DeviceId> attached);
  absl::Status PlanRestart(std::string program);
  // If so, this process must become the keeper when it has stopped serving.
  bool is_own_keeper() const;

  // Call it when the array may have changed, before saying that it has.
  void Refresh();
  // The next server looks at `device` too, which is being added.
  void Expect(const std::string& device);
  void StopExpecting(const std::string& device);

 private:
  bool needed() const { return attached_ || restart_program_; }
  absl::Status Record();
  io::Task<> Watch();

  io::SystemLoop& loop_;
  const ServerOptions& options_;
  const std::string program_;
  KeeperLink link_;
  ProcessId keeper_;
  absl::Time next_progress_;

  std::function<Handover()> describe_;  // Set while it is open.
  std::optional<attach::DeviceId> attached_;
  std::optional<std::string> restart_program_;
  std::multiset<std::string> expected_;
  std::optional<Handover> recorded_;

  io::Condition changed_;
  io::TaskGroup watcher_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_SUCCESSION_H_
