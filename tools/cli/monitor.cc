#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <fstream>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/chosen_arrays.h"
#include "tools/cli/client.h"
#include "tools/cli/events.h"
#include "tools/cli/modes.h"
#include "tools/config/config.h"
#include "tools/run_directory.h"
#include "tools/terminal.h"
#include "tools/text.h"

namespace nbdraid::tools {
namespace {

// Each look at a server is a few hundred short strings.
constexpr absl::Duration kInterval = absl::Milliseconds(500);
constexpr absl::Duration kPatience = absl::Seconds(30);

class Monitor {
 public:
  Monitor(const Command& command, Config config,
          const std::vector<std::string>& arrays)
      : command_(command),
        config_(std::move(config)),
        arrays_(arrays.begin(), arrays.end()) {}

  void Look() {
    if (command_.scan) {
      for (const std::string& array : ListArrays()) arrays_.insert(array);
    }
    for (const std::string& array : arrays_) LookAt(array);
    first_look_ = false;
  }

 private:
  void LookAt(const std::string& array) {
    const absl::StatusOr<AttributeValues> values =
        ListAttributes(array, kPatience);
    if (first_look_ && command_.test) Report(array, {.name = "TestMessage"});
    if (!values.ok()) {
      if (seen_.erase(array) > 0 || first_look_)
        Report(array, {.name = "DeviceDisappeared"});
      return;
    }
    const Health now = Health::FromAttributes(*values);
    const auto before = seen_.find(array);
    if (before == seen_.end() && !first_look_)
      Report(array, {.name = "NewArray"});
    for (const Event& event :
         before == seen_.end()
             ? FirstEvents(now, ExpectedSpares(array))
             : EventsBetween(before->second, now, command_.monitor.increment)) {
      Report(array, event);
    }
    seen_[array] = now;
  }

  uint32_t ExpectedSpares(const std::string& array) const {
    const auto line =
        std::ranges::find(config_.arrays, array, &ArrayConfig::name);
    return line == config_.arrays.end() ? 0 : line->spares;
  }

  void Report(const std::string& array, const Event& event) const {
    const std::string device = ArrayDevice(array);
    const std::string line =
        Printable(absl::StrCat(event.name, " on ", device,
                               event.detail.empty() ? "" : " ", event.detail));
    Print(absl::StrCat(CalendarTime(absl::Now()), ": ", line, "\n"));
    const bool grave =
        event.name.starts_with("Fail") || event.name.starts_with("De");
    if (command_.monitor.syslog)
      syslog(LOG_DAEMON | (grave ? LOG_CRIT : LOG_INFO), "%s", line.c_str());

    const std::string& program = command_.monitor.program.empty()
                                     ? config_.program
                                     : command_.monitor.program;
    if (program.empty()) return;
    // No shell sees these names.
    const char* const argv[] = {
        program.c_str(), event.name.c_str(), device.c_str(),
        event.detail.empty() ? nullptr : event.detail.c_str(), nullptr};
    pid_t child = 0;
    if (const int error =
            posix_spawnp(&child, argv[0], nullptr, nullptr,
                         const_cast<char* const*>(argv), environ)) {
      Say(absl::StrCat("cannot run ", program, ": ", std::strerror(error)));
    } else {
      TEMP_FAILURE_RETRY(waitpid(child, nullptr, 0));
    }
  }

  const Command& command_;
  const Config config_;
  std::set<std::string> arrays_;
  std::map<std::string, Health> seen_;
  bool first_look_ = true;
};

// Gives true in the parent, which is then done.
absl::StatusOr<bool> Daemonise(const std::string& pid_file) {
  std::ofstream file;
  if (!pid_file.empty()) file.open(pid_file);
  if (!file)
    return absl::PermissionDeniedError(
        absl::StrCat("cannot write ", pid_file, ": ", std::strerror(errno)));
  const pid_t child = fork();
  if (child < 0)
    return absl::ErrnoToStatus(errno, "cannot go into the background");
  if (child > 0) {
    if (file.is_open()) {
      file << child << "\n";
    } else {
      Print(absl::StrCat(child, "\n"));
    }
    return true;
  }
  setsid();
  const int null = open("/dev/null", O_RDWR);
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) dup2(null, fd);
  closefrom(STDERR_FILENO + 1);
  return false;
}

}  // namespace

Outcome RunMonitor(const Command& command) {
  ASSIGN_OR_RETURN(const std::vector<std::string> arrays,
                   ChosenArrays(command));
  const absl::StatusOr<Config> config = ReadConfig(command.config);
  RETURN_IF_ERROR(AsFailure(config.status()));
  Monitor monitor(command, *config, arrays);
  // The first look comes before the caller goes on, so nothing later is missed.
  monitor.Look();
  if (command.monitor.oneshot) return kExitSuccess;
  if (command.monitor.daemonise) {
    ASSIGN_OR_RETURN(const bool is_parent, Daemonise(command.monitor.pid_file));
    if (is_parent) return kExitSuccess;
  }
  while (true) {
    absl::SleepFor(kInterval);
    monitor.Look();
  }
}

}  // namespace nbdraid::tools
