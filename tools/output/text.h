#ifndef NBDRAID_TOOLS_OUTPUT_TEXT_H_
#define NBDRAID_TOOLS_OUTPUT_TEXT_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "absl/time/time.h"

namespace nbdraid::tools {

// Writes control characters and bytes that are not UTF-8 as \xNN, so that a
// name from a user or a disk can neither start a line nor drive a terminal.
std::string Printable(absl::string_view text);

// "198.00 MiB"
std::string BinarySize(uint64_t bytes);
// " (198.00 MiB 207.62 MB)". As in mdadm, a small size gives nothing.
std::string BothSizes(uint64_t bytes);

// "405504 sectors (198.00 MiB 207.62 MB)"
std::string Sectors(uint64_t count);

// Local time, as ctime writes it.
std::string CalendarTime(absl::Time time);

// "[==>.................]"
std::string ProgressBar(double fraction);

// Lines of "label : value" with the colons under each other, as in mdadm.
class FieldList {
 public:
  explicit FieldList(int label_width) : label_width_(label_width) {}

  void Add(absl::string_view label, absl::string_view value);
  void Add(absl::string_view label, uint64_t value);
  // Leaves an empty line, unless there is one already.
  void Gap();

  const std::string& text() const { return text_; }

 private:
  int label_width_;
  std::string text_;
};

// Puts the descriptions of several things one after another. JSON ones make a
// list if `several` were asked for, however many there are.
std::string JoinOutputs(const std::vector<std::string>& texts, bool json,
                        bool several);

// A line of NAME=VALUE that a shell can evaluate whatever the two hold.
std::string ExportLine(absl::string_view name, absl::string_view value);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_OUTPUT_TEXT_H_
