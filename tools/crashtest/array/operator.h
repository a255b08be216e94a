#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_OPERATOR_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_OPERATOR_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/state/settings.h"
#include "tools/crashtest/array/machine.h"
#include "tools/crashtest/checker/client.h"
#include "tools/stack/stack.h"

namespace nbdraid::crashtest {

// Runs a started array as its owner, and knows which errors are fair. What
// returns a bool says whether it succeeded before the cut.
class Operator {
 public:
  Operator(RunContext context, tools::Stack& stack);
  Operator(const Operator&) = delete;
  Operator& operator=(const Operator&) = delete;

  const RunContext& context() const { return context_; }
  DriveTable& drive_table() const { return context_.machine.drive_table; }
  tools::Stack& stack() const { return stack_; }
  raid::Array& array() const { return stack_.array(); }
  Client& client() { return client_; }

  // Runs a command. Its failure is the array's, unless a fault explains it.
  io::Task<bool> Do(const char* what, io::Task<absl::Status> command);
  io::Task<bool> Pause(absl::Duration longest);
  // Brings the drive table up to date.
  bool Observe();

  io::Task<bool> Configure(raid::Settings settings);
  io::Task<bool> Drain();
  io::Task<bool> WaitForSync();
  // Lets all background work end, and then has the array check its parity.
  io::Task<> CheckParity();
  io::Task<> Stop();

  // From now on, errors of this kind are fair.
  void ExpectErrors(absl::StatusCode code) { expected_error_ = code; }

  // While this is set, any error is. Wrong data never is.
  void set_troubled(bool troubled) { troubled_ = troubled; }

 private:
  bool IsFair(Sectors sectors, const absl::Status& error) const;
  bool IsLostWithJournal(Sectors sectors) const;

  RunContext context_;
  tools::Stack& stack_;
  Client client_;
  absl::StatusCode expected_error_ = absl::StatusCode::kOk;
  bool troubled_ = false;
  // Whether the log may hold the only copy of something.
  bool log_only_data_ = true;
  bool limit_raised_ = false;
  uint64_t changes_of_settings_ = 0;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_OPERATOR_H_
