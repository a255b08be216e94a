#ifndef NBDRAID_RAID_SAVED_SETTINGS_H_
#define NBDRAID_RAID_SAVED_SETTINGS_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/format/extension_area.h"

namespace nbdraid::raid {

struct Engine;

// Takes the newest extension area that any of the devices has.
io::Task<> LoadSavedSettings(Engine& engine);
// As in Array. The caller holds Engine::administration.
io::Task<absl::Status> SaveSettings(Engine& engine, SavedSettings settings);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SAVED_SETTINGS_H_
