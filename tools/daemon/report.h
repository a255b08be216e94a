#ifndef NBDRAID_TOOLS_DAEMON_REPORT_H_
#define NBDRAID_TOOLS_DAEMON_REPORT_H_

#include <string>
#include <vector>

#include "control/attribute.h"
#include "raid/array_status.h"
#include "tools/daemon/served.h"

namespace nbdraid::tools {

// The forms of --detail.
std::string DetailText(const Served& served, const control::Snapshot& now);
std::string DetailExport(const Served& served, const control::Snapshot& now);
std::string DetailConfig(const Served& served, const control::Snapshot& now);
std::string DetailJson(const Served& served, const control::Snapshot& now);

// One array's lines of --status, in the form of /proc/mdstat.
std::string StatusText(const control::Snapshot& now);
// The one among them with the progress bar.
std::string SyncLine(const raid::SyncStatus& sync);

std::string StartedLine(const control::Snapshot& now,
                        const std::string& socket);

// What the forms have in common.

struct DeviceCounts {
  int active = 0;
  int working = 0;
  int failed = 0;
  int spare = 0;
};

DeviceCounts CountDevices(const raid::ArrayStatus& array);
// "clean, degraded, recovering"
std::string StateWords(const raid::ArrayStatus& array);
// "active sync"
std::string RoleWords(raid::DeviceRole role);
// Whether the device is in a slot now.
bool HoldsSlot(const raid::DeviceStatus& device);
// The sector size that md would give the array: the largest of its devices'.
// File systems and partition tables depend on it.
uint32_t SectorBytes(const Served& served);
bool IsPlain(const raid::ArrayStatus& array);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_REPORT_H_
