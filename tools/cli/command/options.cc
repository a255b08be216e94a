#include "tools/cli/command/options.h"

#include <algorithm>
#include <iterator>
#include <vector>

#include "tools/cli/command/option_setters.h"

namespace nbdraid::tools {
namespace {

using enum Mode;
using Value = const std::string&;

constexpr auto kWatcher = &Command::monitor;
constexpr ModeSet kAll = ModeSet::All();

template <Format Wanted>
absl::Status Choose(Command& command, Value /*value*/) {
  if (command.format != Format::kText && command.format != Wanted) {
    return absl::InvalidArgumentError(
        "give only one of --brief, --export and --json");
  }
  command.format = Wanted;
  return absl::OkStatus();
}

absl::Status CheckDelay(Command& /*command*/, Value value) {
  return control::ParseNumber(value, 1, UINT32_MAX).status();
}

absl::Status RefuseMail(Command& /*command*/, Value /*value*/) {
  return absl::InvalidArgumentError(
      "nbdraid sends no mail; give a --program that does");
}

absl::Status RefuseGrow(Command& /*command*/, Value /*value*/) {
  return absl::InvalidArgumentError(
      "nbdraid cannot reshape an array; stop it, and let Linux do that");
}

// systemd's %I has a slash for each dash of the instance's name. A name has no
// slashes of its own, unless it is a path such as /dev/md0.
absl::Status AddInstance(Command& command, Value value) {
  std::string& name = command.operands.emplace_back(value);
  const size_t start = name.starts_with("/dev/md/")  ? sizeof("/dev/md/") - 1
                       : name.starts_with("/dev/md") ? sizeof("/dev/") - 1
                                                     : 0;
  std::replace(name.begin() + start, name.end(), '/', '-');
  return absl::OkStatus();
}

constexpr Option kOtherOptions[] = {
    {"fail", 'f', "[DEVICE]", kManage,
     "Mark members or a journal as faulty. 'detached' means all that are "
     "unplugged",
     nullptr},
    {"set-faulty", 0, "[DEVICE]", kManage, nullptr, nullptr},
    {"remove", 'r', "[DEVICE]", kManage,
     "Take out faulty members, spares, a journal or the cache. 'failed' means "
     "all that are faulty, and 'detached' all that are unplugged",
     nullptr},
    {"add", 'a', "[DEVICE]", kManage,
     "Add spares. A former member is re-added if it can be", nullptr},
    {"add-spare", 0, "[DEVICE]", kManage,
     "Add spares, and treat former members as new", nullptr},
    {"re-add", 0, "[DEVICE]", kManage,
     "Put former members back. With a bitmap, only what has changed is "
     "rebuilt. 'missing' means all that can be found",
     nullptr},
    {"replace", 0, "[DEVICE]", kManage,
     "Copy members to spares, and then mark them as faulty", nullptr},
    {"with", 0, "[DEVICE]", kManage, "The spares for the --replace before it",
     nullptr},
    {"add-journal", 0, "[DEVICE]", kManage, "Add a journal, or a mirror of it",
     nullptr},
    {"add-cache", 0, "[DEVICE]", kManage, "Add a read cache", nullptr},
    {"bucket", 0, "SIZE", kManage,
     "The cache's erase block, from 64K to 16M. The default is 512K",
     Size<&Command::bucket_bytes>},
    {"force", 0, nullptr, kManage,
     "Add a device although it holds another array, a file system or a "
     "partition table",
     Enable<kServer, &ServerOptions::force>},
    {"config", 'c', "FILE", kManage,
     "The configuration file, which says where --re-add missing looks",
     Keep<&Command::config>},
    {"run", 'R', nullptr, kManage, nullptr,
     Enable<kServer, &ServerOptions::force>},

    {"scan", 's', nullptr,
     kStop | kAttach | kDetach | kRestart | kDetail | kMonitor | kWait |
         kAction | kReadOnly | kReadWrite | kWaitClean,
     "All running arrays", Enable<&Command::scan>},
    {"test", 't', nullptr, kDetail,
     "Exit with 0 if whole, 1 if it has lost redundancy, data or its journal, "
     "2 if it has failed or halted, and 4 on an error",
     Enable<&Command::test>},
    {"brief", 'b', nullptr, kDetail | kExamine,
     "Print a line for the configuration file", Choose<Format::kBrief>},
    {"brief", 'b', nullptr, kExamineBitmap, "Leave out the count of bits",
     Choose<Format::kBrief>},
    {"scan", 's', nullptr, kRun,
     "Every array that --assemble has left inactive", Enable<&Command::scan>},
    {"scan", 's', nullptr, kExamine,
     "Print a line for each array. With no devices, look at the "
     "configuration's, or else at every partition",
     Enable<&Command::scan>},
    {"config", 'c', "FILE", kExamine, "The configuration file",
     Keep<&Command::config>},
    {"export", 'Y', nullptr, kDetail | kExamine,
     "Print NAME=VALUE lines for a shell", Choose<Format::kExport>},
    {"json", 0, nullptr, kDetail | kExamine | kExamineJournal,
     "Print JSON: an object, or a list of them for several",
     Choose<Format::kJson>},
    {"watch", 0, nullptr, kStatus,
     "Redraw every second, with each array's traffic, until interrupted",
     Enable<&Command::watch>},

    {"save", 0, nullptr, kSet,
     "Also store the values on the devices, for every later start",
     Enable<&Command::save>},
    {"forget", 0, nullptr, kSet,
     "Take NAME... instead, and drop their stored values",
     Enable<&Command::forget>},
    {"device-wait", 0, "SECONDS", kAssemble,
     "Wait this long for the devices of an array in the configuration file. "
     "The default is 0",
     Count<0, 86400, &Command::device_wait_seconds>},
    {"from-unit", 0, "NAME", kAssemble,
     "The array, as %I gives it in a systemd unit", AddInstance},
    {"device-wait", 0, "SECONDS", kEnable,
     "How long to wait for late devices before starting degraded. The default "
     "is 30",
     Count<0, 86400, &Command::device_wait_seconds>},
    {"network", 0, nullptr, kEnable,
     "Start after the network, as devices on iSCSI or NFS need. An NBD URI "
     "implies it",
     Enable<&Command::network>},
    {"run", 'R', nullptr, kIncremental,
     "Start now, although members are missing",
     Enable<kServer, &ServerOptions::run>},
    {"config", 'c', "FILE", kIncremental,
     "Start the arrays of this file instead, enabled or not, without systemd",
     Keep<&Command::config>},
    {"background", 0, nullptr, kIncremental,
     "For udev: do not wait for systemd, and pass over other arrays' devices",
     Enable<&Command::background>},

    {"program", 'p', "PATH", kMonitor,
     "Run this on each event. The default is the configuration's PROGRAM",
     Keep<kWatcher, &MonitorOptions::program>},
    {"alert", 0, "PATH", kMonitor, nullptr,
     Keep<kWatcher, &MonitorOptions::program>},
    {"mail", 'm', "ADDRESS", kMonitor, nullptr, RefuseMail},
    {"syslog", 'y', nullptr, kMonitor, "Send events to syslog too",
     Enable<kWatcher, &MonitorOptions::syslog>},
    {"delay", 'd', "SECONDS", kMonitor,
     "Accepted as in mdadm. The arrays are looked at twice a second anyway",
     CheckDelay},
    {"increment", 'r', "PERCENT", kMonitor,
     "The step between RebuildNN events. The default is 20",
     Count<1, 99, kWatcher, &MonitorOptions::increment>},
    {"oneshot", '1', nullptr, kMonitor, "Look once, and exit",
     Enable<kWatcher, &MonitorOptions::oneshot>},
    {"test", 't', nullptr, kMonitor,
     "Send a TestMessage for each array at the start", Enable<&Command::test>},
    {"daemonise", 'f', nullptr, kMonitor,
     "Go into the background, and print the process id",
     Enable<kWatcher, &MonitorOptions::daemonise>},
    {"daemonize", 0, nullptr, kMonitor, nullptr,
     Enable<kWatcher, &MonitorOptions::daemonise>},
    {"pid-file", 'i', "FILE", kMonitor,
     "Write the process id here instead. SIGTERM removes the file",
     Keep<kWatcher, &MonitorOptions::pid_file>},

    {"quiet", 'q', nullptr, kAll, "Print only results, warnings and errors",
     Enable<kServer, &ServerOptions::quiet>},
    {"verbose", 'v', nullptr, kAll, nullptr, Ignore},
    {"grow", 'G', nullptr, kAll, nullptr, RefuseGrow},
    {"misc", 0, nullptr, kAll, nullptr, Ignore},
    {"help", 'h', nullptr, kAll, "Print this help", Enable<&Command::help>},
    {"version", 'V', nullptr, kAll, nullptr, Enable<&Command::version>},
};

}  // namespace

std::span<const Option> Options() {
  static const std::vector<Option>* const kOptions = [] {
    auto* all =
        new std::vector<Option>(StartOptions().begin(), StartOptions().end());
    all->insert(all->end(), std::begin(kOtherOptions), std::end(kOtherOptions));
    return all;
  }();
  return *kOptions;
}

}  // namespace nbdraid::tools
