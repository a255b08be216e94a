#include "tools/cli/monitor/monitor.h"

#include <spawn.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <map>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/monitor/events.h"
#include "tools/config/config.h"
#include "tools/launch/background.h"
#include "tools/launch/run_directory.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

// Each look at a server is a few hundred short strings.
constexpr absl::Duration kInterval = absl::Milliseconds(500);
constexpr absl::Duration kPatience = absl::Seconds(30);

int PriorityOf(const Event& event) {
  const std::string& name = event.name;
  if (name.starts_with("Fail") || name == "DegradedArray" ||
      name == "DeviceDisappeared") {
    return LOG_CRIT;
  }
  return name.starts_with("Rebuild") || name == "SparesMissing" ? LOG_WARNING
                                                                : LOG_INFO;
}

// No shell sees the names.
void RunProgram(const std::string& program, const std::string& device,
                const Event& event) {
  const char* const argv[] = {
      program.c_str(), event.name.c_str(), device.c_str(),
      event.detail.empty() ? nullptr : event.detail.c_str(), nullptr};
  pid_t child = 0;
  if (const int error = posix_spawnp(&child, argv[0], nullptr, nullptr,
                                     const_cast<char* const*>(argv), environ)) {
    Say(absl::StrCat("cannot run ", program, ": ", std::strerror(error)));
  } else {
    TEMP_FAILURE_RETRY(waitpid(child, nullptr, 0));
  }
}

class Monitor {
 public:
  Monitor(const Command& command, Config config,
          const std::vector<std::string>& arrays)
      : command_(command),
        config_(std::move(config)),
        arrays_(arrays.begin(), arrays.end()) {}

  // Notes what has happened since the last look.
  void Look() {
    if (command_.scan) {
      for (const std::string& array : ListArrays()) arrays_.insert(array);
    }
    for (const std::string& array : arrays_) LookAt(array);
    first_look_ = false;
  }

  // Tells of what has been noted.
  void Report() {
    const MonitorOptions& options = command_.monitor;
    const std::string& program =
        options.program.empty() ? config_.program : options.program;
    for (const auto& [array, event] : std::exchange(noted_, {})) {
      const std::string device = ArrayDevice(array);
      const std::string line = Printable(
          absl::StrCat(event.name, " on ", device,
                       event.detail.empty() ? "" : " ", event.detail));
      Print(absl::StrCat(CalendarTime(absl::Now()), ": ", line, "\n"));
      if (options.syslog) syslog(PriorityOf(event), "%s", line.c_str());
      if (!program.empty()) RunProgram(program, device, event);
    }
  }

 private:
  void LookAt(const std::string& array) {
    const auto note = [&](const Event& event) {
      noted_.emplace_back(array, event);
    };
    const absl::StatusOr<AttributeValues> values =
        ListAttributes(array, kPatience);
    if (first_look_ && command_.test) note({.name = "TestMessage"});
    if (!values.ok()) {
      if (seen_.erase(array) > 0 || first_look_)
        note({.name = "DeviceDisappeared"});
      return;
    }
    const Health now = Health::FromAttributes(*values);
    const auto before = seen_.find(array);
    if (before == seen_.end() && !first_look_) note({.name = "NewArray"});
    std::ranges::for_each(
        before == seen_.end()
            ? FirstEvents(now, ExpectedSpares(array))
            : EventsBetween(before->second, now, command_.monitor.increment),
        note);
    seen_[array] = now;
  }

  uint32_t ExpectedSpares(const std::string& array) const {
    const auto line =
        std::ranges::find(config_.arrays, array, &ArrayConfig::name);
    return line == config_.arrays.end() ? 0 : line->spares;
  }

  const Command& command_;
  const Config config_;
  std::set<std::string> arrays_;
  std::map<std::string, Health> seen_;
  std::vector<std::pair<std::string, Event>> noted_;
  bool first_look_ = true;
};

// A process id that outlived its process could come to name another.
void RemoveWhenTerminated(const std::string& pid_file) {
  static const char* path = nullptr;
  path = pid_file.c_str();
  std::signal(SIGTERM, [](int number) {
    unlink(path);
    std::signal(number, SIG_DFL);
    std::raise(number);
  });
}

// Gives true in the parent, which is then done.
absl::StatusOr<bool> Daemonise(const std::string& pid_file) {
  const pid_t child = fork();
  if (child < 0)
    return absl::ErrnoToStatus(errno, "cannot go into the background");
  if (child == 0) {
    LeaveTerminal();
    closefrom(STDERR_FILENO + 1);
    return false;
  }
  if (pid_file.empty()) {
    Print(absl::StrCat(child, "\n"));
  } else if (absl::Status written = WritePidFile(pid_file, child);
             !written.ok()) {
    kill(child, SIGKILL);
    return written;
  }
  return true;
}

}  // namespace

Outcome RunMonitor(const Command& command) {
  const MonitorOptions& options = command.monitor;
  ASSIGN_OR_RETURN(const std::vector<std::string> arrays,
                   ChosenArrays(command));
  const absl::StatusOr<Config> config = ReadConfig(command.config);
  RETURN_IF_ERROR(AsFailure(config.status()));
  openlog("nbdraid", LOG_PID, LOG_DAEMON);
  Monitor monitor(command, *config, arrays);
  // The first look comes before the caller goes on, so nothing later is missed.
  monitor.Look();
  if (options.oneshot) {
    monitor.Report();
    return kExitSuccess;
  }
  if (!options.pid_file.empty()) RemoveWhenTerminated(options.pid_file);
  if (options.daemonise) {
    ASSIGN_OR_RETURN(const bool is_parent, Daemonise(options.pid_file));
    if (is_parent) return kExitSuccess;
  } else if (!options.pid_file.empty()) {
    RETURN_IF_ERROR(WritePidFile(options.pid_file, getpid()));
  }
  while (true) {
    monitor.Report();
    absl::SleepFor(kInterval);
    monitor.Look();
  }
}

}  // namespace nbdraid::tools
