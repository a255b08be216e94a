#ifndef NBDRAID_RAID_SUPERVISOR_H_
#define NBDRAID_RAID_SUPERVISOR_H_

#include "io/task.h"

namespace nbdraid::raid {

struct Engine;

// Both run in the background until the array closes.

// Records failures that no request has waited for, and deals with a dead
// journal.
io::Task<> Supervise(Engine& engine);
// Keeps the event count moving while the array is written.
io::Task<> OutdateCopies(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_SUPERVISOR_H_
