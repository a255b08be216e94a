#ifndef NBDRAID_RAID_CONFIGURE_H_
#define NBDRAID_RAID_CONFIGURE_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {

struct Engine;

// Refuses settings that do not suit this array.
absl::Status CheckSettings(const Engine& engine, const Settings& settings);
// Puts them in force for what begins from now on.
void ApplySettings(Engine& engine, const Settings& settings);
// As in Array.
io::Task<absl::Status> Configure(Engine& engine, Settings settings);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_CONFIGURE_H_
