#ifndef NBDRAID_RAID_REPORT_H_
#define NBDRAID_RAID_REPORT_H_

#include "raid/array_status.h"

namespace nbdraid::raid {

struct Engine;

ArrayStatus Report(const Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REPORT_H_
