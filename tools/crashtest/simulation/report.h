#ifndef NBDRAID_TOOLS_CRASHTEST_SIMULATION_REPORT_H_
#define NBDRAID_TOOLS_CRASHTEST_SIMULATION_REPORT_H_

#include <cstdio>
#include <optional>
#include <string>

#include "absl/strings/str_format.h"
#include "tools/crashtest/simulation/coverage.h"

namespace nbdraid::crashtest {

// Hears what happens to one array, and keeps the first thing that is wrong.
class Report {
 public:
  Report(Coverage& coverage, bool verbose)
      : coverage_(coverage), verbose_(verbose) {}

  template <typename... Args>
  void Trace(const absl::FormatSpec<Args...>& format,
             const Args&... args) const {
    if (verbose_) std::puts(absl::StrFormat(format, args...).c_str());
  }

  template <typename... Args>
  void Fail(const absl::FormatSpec<Args...>& format, const Args&... args) {
    if (failure_) return;
    failure_ = absl::StrFormat(format, args...);
    Trace("FAILED: %s", *failure_);
  }

  void Count(Event event, bool happened = true) {
    coverage_.Count(event, happened);
  }

  // For what is done to a copy of the disks: it fails by itself.
  Report Aside() const { return {coverage_, verbose_}; }

  bool verbose() const { return verbose_; }
  const std::optional<std::string>& failure() const { return failure_; }

 private:
  Coverage& coverage_;
  bool verbose_;
  std::optional<std::string> failure_;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SIMULATION_REPORT_H_
