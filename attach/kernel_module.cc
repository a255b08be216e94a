#include "attach/kernel_module.h"

#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>

#include "absl/strings/str_cat.h"
#include "io/system/spawn.h"

namespace nbdraid::attach {

void LoadModule(const char* name) {
  if (access(absl::StrCat("/sys/module/", name).c_str(), F_OK) == 0) return;
  // After su or under cron, the PATH may lack it.
  if (!io::RunsWell({"modprobe", name})) io::RunsWell({"/sbin/modprobe", name});
}

bool MayMakeBlockDevices() {
  __user_cap_header_struct self = {.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  return syscall(SYS_capget, &self, sets.data()) == 0 &&
         (sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective &
          CAP_TO_MASK(CAP_SYS_ADMIN)) != 0;
}

}  // namespace nbdraid::attach
