#ifndef NBDRAID_RAID_SPACE_KEEPER_H_
#define NBDRAID_RAID_SPACE_KEEPER_H_

#include "io/task.h"

namespace nbdraid::raid {

struct Engine;

// Runs in the background until the array closes. It opens rows for streams and
// closes them when those end, saves the row maps, and zeroes blank rows.
io::Task<> KeepSpace(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SPACE_KEEPER_H_
