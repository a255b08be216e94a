#ifndef NBDRAID_CONTROL_ROWS_H_
#define NBDRAID_CONTROL_ROWS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "control/attribute.h"
#include "control/values.h"

namespace nbdraid::control {

// Ways to make the common kinds of row.

using Reading = uint64_t (*)(const View&);

// A number that cannot be written. It is a metric too, if that is named: a
// counter if the name ends in "_total". `unit` scales it there.
Attribute Number(std::string path, std::string help, Reading reading,
                 std::string metric = "", uint64_t unit = 1);

Attribute Text(std::string path, std::string help,
               std::string (*show)(const View&));

// A setting that is a whole number from `min` to `max`.
Attribute NumberSetting(std::string path, std::string help,
                        uint64_t& (*field)(raid::Settings&), uint64_t min,
                        uint64_t max);

// Something that happens when 1 is written.
Attribute Trigger(std::string path, std::string help,
                  io::Task<absl::Status> (*act)(Target));

// A line for each range: its offset and length, in `unit` bytes.
std::string ShowRanges(const std::vector<raid::ByteRange>& ranges,
                       uint64_t unit);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_ROWS_H_
