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
// Linux may hang on a log in which write-back follows what write-through
// logged, which has no primer. So this moves the tail past that, if it can be
// done soon. The caller holds the writers.
io::Task<> PrepareLogForWriteBack(Engine& engine);
// As in Array.
io::Task<absl::Status> Configure(Engine& engine, Settings settings);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_CONFIGURE_H_
