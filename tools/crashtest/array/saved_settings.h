#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_SAVED_SETTINGS_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_SAVED_SETTINGS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "raid/array.h"

namespace nbdraid::crashtest {

// What an array's saved settings may be: those of the last save that was
// answered, or of any that began after it, and never a mixture.
class SavedSettingsModel {
 public:
  // The settings of a new save. They take several sectors, so they can tear.
  raid::SavedSettings BeginSave() { return ContentOf(++begun_); }
  void EndSave() { answered_ = begun_; }

  // A plain volume `may_be_gone` with its journal.
  absl::Status Check(const raid::SavedSettings& found, bool may_be_gone) const;

 private:
  static raid::SavedSettings ContentOf(uint64_t save);

  uint64_t begun_ = 0;
  uint64_t answered_ = 0;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_SAVED_SETTINGS_H_
