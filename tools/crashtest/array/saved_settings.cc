#include "tools/crashtest/array/saved_settings.h"

#include <string>

#include "absl/strings/str_cat.h"

namespace nbdraid::crashtest {

absl::Status SavedSettingsModel::Check(const raid::SavedSettings& found,
                                       bool may_be_gone) const {
  if (found.empty() && may_be_gone) return absl::OkStatus();
  for (uint64_t save = answered_; save <= begun_; ++save) {
    if (found == ContentOf(save)) return absl::OkStatus();
  }
  return absl::DataLossError(
      absl::StrCat("the saved settings are those of ",
                   found.empty() ? "no save" : found.begin()->first,
                   ", though save ", answered_, " was answered"));
}

raid::SavedSettings SavedSettingsModel::ContentOf(uint64_t save) {
  if (save == 0) return {};
  return {{absl::StrCat("save ", save),
           std::string(1500, static_cast<char>('a' + save % 26))}};
}

}  // namespace nbdraid::crashtest
