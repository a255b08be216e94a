#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_INCIDENTS_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_INCIDENTS_H_

#include <optional>

#include "io/task.h"
#include "tools/crashtest/array/operator.h"
#include "tools/crashtest/simulation/coverage.h"

namespace nbdraid::crashtest {

// Something that befalls an array, or that its owner does, while clients use
// it.
struct Incident {
  Event event;  // Counts the cuts that fall in or just after it.
  bool injects_faults;
  int weight;
  bool (*applies)(Operator&);
  io::Task<> (*play)(Operator&);
};

// One that applies to the array as it is now.
const Incident& DrawIncident(Operator& owner, bool with_faults);

Drive& PickTrusted(Operator& owner, DriveRole role);
// What the array calls a disk, if it has it.
std::optional<int> NumberOf(Operator& owner, const Drive& drive);
// Readies a disk to be added.
raid::DevicePtr Plug(Operator& owner, Drive& drive);

// The incidents that are also told by themselves.
io::Task<> FailAndRemove(Operator& owner);
io::Task<> AddMembers(Operator& owner);
io::Task<> RemoveJournal(Operator& owner);
io::Task<> AddJournal(Operator& owner);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_INCIDENTS_H_
