#ifndef NBDRAID_CONTROL_TABLE_H_
#define NBDRAID_CONTROL_TABLE_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "control/attribute.h"

namespace nbdraid::control {

// The one table. It never changes, so any thread may read it.
const Attributes& Table();

// An attribute at its path in one array. It points into the snapshot.
struct Entry {
  std::string Show() const {
    return attribute.show ? attribute.show(view) : "0";
  }

  std::string path;  // "md/dev-sda/state"
  const Attribute& attribute;
  View view;
};

std::vector<Entry> ListEntries(const Snapshot& snapshot);

// Both take a path, or a name in md/.
absl::StatusOr<Entry> FindEntry(const Snapshot& snapshot,
                                absl::string_view name);
absl::StatusOr<const Attribute*> FindAttribute(absl::string_view name);

// Checks `value` for the attribute, and records it if it is a setting.
absl::Status Tune(const Attribute& attribute, absl::string_view value,
                  Tunables& tunables);

// The "sda" of md/dev-sda. No two devices of an array have the same.
std::string ShortName(const raid::ArrayStatus& array,
                      const raid::DeviceStatus& device);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_TABLE_H_
