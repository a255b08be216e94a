#ifndef NBDRAID_ATTACH_KERNEL_MODULE_H_
#define NBDRAID_ATTACH_KERNEL_MODULE_H_

namespace nbdraid::attach {

// Runs modprobe unless the module is there. The caller sees whether it worked.
void LoadModule(const char* name);

// Whether this process has CAP_SYS_ADMIN, which both drivers ask for.
bool MayMakeBlockDevices();

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_KERNEL_MODULE_H_
