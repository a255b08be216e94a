#ifndef NBDRAID_CONTROL_ROWS_H_
#define NBDRAID_CONTROL_ROWS_H_

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "control/attribute.h"
#include "control/values.h"

namespace nbdraid::control {

// Ways to make the rows that are not settings. See setting.h for those.

using Reading = std::function<uint64_t(const View&)>;

// A number that cannot be written. It is a metric too, if that is named, and
// `unit` scales it there.
Attribute Number(std::string path, std::string help, const Reading& reading,
                 std::string metric = "", uint64_t unit = 1);
// The same for a size in bcache's form.
Attribute HumanBytes(std::string path, std::string help, const Reading& reading,
                     std::string metric = "");

Attribute Text(std::string path, std::string help,
               std::string (*show)(const View&));

// Something that happens when 1 is written.
Attribute Trigger(std::string path, std::string help,
                  io::Task<absl::Status> (*act)(Target));

// For the `tune` of a row that acts on one of `words`, which must last.
inline auto OneOf(std::span<const absl::string_view> words) {
  return [=](absl::string_view text, Tunables&) {
    return ParseChoice(text, words).status();
  };
}

// A line for each range: its offset and length, in `unit` bytes.
std::string ShowRanges(const std::vector<raid::ByteRange>& ranges,
                       uint64_t unit);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_ROWS_H_
