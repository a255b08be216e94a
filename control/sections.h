#ifndef NBDRAID_CONTROL_SECTIONS_H_
#define NBDRAID_CONTROL_SECTIONS_H_

#include "control/attribute.h"

namespace nbdraid::control {

// The parts of the table. Each has a file of its name.
Attributes StateAttributes();
Attributes DataAttributes();
Attributes JournalAttributes();
Attributes DeviceAttributes();
Attributes SyncAttributes();
Attributes WritebackAttributes();
Attributes StatsAttributes();
Attributes CacheAttributes();

struct Section {
  const char* title;
  Attributes (*rows)();
};

inline constexpr Section kSections[] = {
    {"The array", StateAttributes},
    {"Its data", DataAttributes},
    {"The journal", JournalAttributes},
    {"Each device", DeviceAttributes},
    {"Resync, rebuild and scrub", SyncAttributes},
    {"Write-back", WritebackAttributes},
    {"Statistics", StatsAttributes},
    {"The read cache", CacheAttributes},
};

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_SECTIONS_H_
