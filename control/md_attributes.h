#ifndef NBDRAID_CONTROL_MD_ATTRIBUTES_H_
#define NBDRAID_CONTROL_MD_ATTRIBUTES_H_

#include <cstdint>
#include <functional>
#include <string>

#include "control/attribute.h"
#include "control/values.h"
#include "raid/array_status.h"

namespace nbdraid::control {

// The parts of the table that are in md/.
Attributes StateAttributes();
Attributes SyncAttributes();
Attributes WritebackAttributes();
Attributes StatsAttributes();
Attributes DeviceAttributes();

// md's words.
std::string ArrayStateName(const raid::ArrayStatus& array);
std::string PolicyName(raid::ConsistencyPolicy policy);
std::string SyncActionName(raid::SyncAction action);
std::string JournalModeName(raid::JournalMode mode);
std::string DeviceStateName(const raid::DeviceStatus& device);

bool IsSyncing(const raid::SyncStatus& sync);
// From 0 to 1.
double SyncFraction(const raid::SyncStatus& sync);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_MD_ATTRIBUTES_H_
