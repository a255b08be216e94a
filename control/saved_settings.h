#ifndef NBDRAID_CONTROL_SAVED_SETTINGS_H_
#define NBDRAID_CONTROL_SAVED_SETTINGS_H_

#include <map>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "control/attribute.h"
#include "control/controller.h"

namespace nbdraid::control {

// The rules for settings that an array's devices keep. They do no I/O.

using SettingsCheck = absl::FunctionRef<absl::Status(const raid::Settings&)>;

// The name under which the attribute at `path` is reported and saved.
std::string SettingName(absl::string_view path);

// `tunables` after the assignments, or what is wrong with one.
absl::StatusOr<Tunables> Tuned(Tunables tunables,
                               const std::vector<Assignment>& assignments);

struct StartSettings {
  std::vector<Assignment> assignments;  // The saved ones, and then those given.
  Tunables tunables;
  // The saved ones that do not suit the array or the others, and why.
  std::map<std::string, std::string> left_out;
};

// What an array starts with. Those `given` at the start override those saved,
// and have been checked one by one. A saved value never keeps it from starting.
StartSettings ChooseSettings(const raid::SavedSettings& saved,
                             const std::vector<Assignment>& given,
                             SettingsCheck check);

// `saved` with these too. It refuses one that the next start would leave out.
absl::StatusOr<raid::SavedSettings> WithSaved(
    raid::SavedSettings saved, const std::vector<Assignment>& assignments,
    SettingsCheck check);
// `saved` without these. A setting that is not saved is no error.
absl::StatusOr<raid::SavedSettings> WithoutSaved(
    raid::SavedSettings saved, const std::vector<std::string>& names);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_SAVED_SETTINGS_H_
