#ifndef NBDRAID_TOOLS_CLI_COMMAND_COMMAND_H_
#define NBDRAID_TOOLS_CLI_COMMAND_COMMAND_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/launch/server_options.h"

namespace nbdraid::tools {

enum class Mode : uint8_t {
  kCreate,
  kAssemble,
  kBuild,
  kManage,
  kStop,
  kAttach,
  kDetach,
  kRestart,
  kEnable,
  kDisable,
  kIncremental,
  kDetail,
  kExamine,
  kExamineJournal,
  kExamineBadBlocks,
  kStatus,
  kMonitor,
  kWait,
  kAction,
  kReadOnly,
  kReadWrite,
  kGet,
  kSet,
  kZeroSuperblock,
  kQuery,
  kExamineBitmap,
  kWaitClean,
  kRun,
};

enum class Format : uint8_t { kText, kBrief, kExport, kJson };

// One of --fail, --add and the like, with the devices that follow it.
struct ManageStep {
  std::string operation;
  std::vector<std::string> devices;
};

struct MonitorOptions {
  std::string program;
  uint32_t increment = 20;  // Percent between RebuildNN events.
  bool oneshot = false;
  bool daemonise = false;
  bool syslog = false;
  std::string pid_file;
};

// A parsed command line.
struct Command {
  std::optional<Mode> mode;
  bool help = false;
  bool version = false;
  std::vector<std::string> operands;
  std::vector<std::string> arguments;  // As they were typed.

  // For the modes that start a server. --force, --quiet and --set are here for
  // the others too.
  ServerOptions server;
  bool level_given = false;
  std::optional<uint32_t> raid_devices;
  std::optional<std::string> homehost;
  std::string consistency_policy;
  bool no_degraded = false;
  std::string update;
  std::string new_name;  // Taken from `server` once `update` is known.
  std::optional<raid::Uuid> new_uuid;

  std::optional<uint32_t> device_wait_seconds;
  bool network = false;
  bool background = false;

  std::vector<ManageStep> steps;
  std::optional<uint64_t> bucket_bytes;

  bool scan = false;
  std::optional<std::string> config;
  Format format = Format::kText;
  bool test = false;
  bool watch = false;
  std::string action;
  bool save = false;
  bool forget = false;
  MonitorOptions monitor;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_COMMAND_COMMAND_H_
