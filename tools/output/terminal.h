#ifndef NBDRAID_TOOLS_OUTPUT_TERMINAL_H_
#define NBDRAID_TOOLS_OUTPUT_TERMINAL_H_

#include <string>

#include "absl/strings/string_view.h"
#include "absl/time/time.h"

namespace nbdraid::tools {

// mdadm's exit statuses.
inline constexpr int kExitSuccess = 0;
inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

// Prints "nbdraid: `message`" as one line on standard error.
void Say(absl::string_view message);

// Prints `text` on standard output at once.
void Print(absl::string_view text);

// Asks until the answer is a yes or a no. Standard input must be a terminal.
bool Ask(absl::string_view question);

// A line on standard error that is redrawn in place, and erased at the end. It
// appears only on a terminal, and only for a job that takes a while.
class ProgressLine {
 public:
  ProgressLine();
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine();

  // Whether it is time to call Show.
  bool due() const;
  void Show(absl::string_view text);

 private:
  absl::Time next_;
  bool shown_ = false;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_OUTPUT_TERMINAL_H_
