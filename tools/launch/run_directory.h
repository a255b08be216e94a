#ifndef NBDRAID_TOOLS_LAUNCH_RUN_DIRECTORY_H_
#define NBDRAID_TOOLS_LAUNCH_RUN_DIRECTORY_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace nbdraid::tools {

// What is in an array's directory.
inline constexpr char kNbdSocket[] = "nbd.sock";
inline constexpr char kControlSocket[] = "ctl.sock";
inline constexpr char kPidFile[] = "pid";
inline constexpr char kLogFile[] = "log";
inline constexpr char kClaimsFile[] = "claims";
inline constexpr char kNewClaimsFile[] = "claims.new";
inline constexpr char kHandoverFile[] = "handover";
inline constexpr char kNewHandoverFile[] = "handover.new";
inline constexpr const char* kMountPoints[] = {"md", "cache"};

// The absolute path of the directory that holds one for each array. It need not
// exist. Fails if it is in a shared place and someone else has made it.
absl::StatusOr<std::string> RunDirectory();

// "md0" for md0, /dev/md0 and /dev/md/0, and "home" for /dev/md/home.
absl::StatusOr<std::string> ArrayName(absl::string_view text);
// The reverse: "/dev/md0" and "/dev/md/home".
std::string ArrayDevice(const std::string& name);
// mdadm's default for the name in the superblocks: "0" and "home".
std::string DefaultSuperblockName(const std::string& name);

// The arrays that have a control socket or a handover, in order. Some may have
// been killed.
std::vector<std::string> ListArrays();

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_RUN_DIRECTORY_H_
