#include "control/saved_settings.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "control/table.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

absl::StatusOr<const Attribute*> FindSavable(const std::string& name) {
  ASSIGN_OR_RETURN(const Attribute* attribute, FindAttribute(name));
  if (attribute->tune && !attribute->act && !attribute->transient)
    return attribute;
  return absl::InvalidArgumentError(
      absl::StrCat(name, " is not a setting that can be saved"));
}

absl::StatusOr<Tunables> Apply(const std::vector<Assignment>& first,
                               const std::vector<Assignment>& then) {
  ASSIGN_OR_RETURN(const Tunables tunables, Tuned({}, first));
  return Tuned(tunables, then);
}

absl::Status Check(const std::vector<Assignment>& saved,
                   const std::vector<Assignment>& given, SettingsCheck check) {
  for (const Assignment& one : saved)
    RETURN_IF_ERROR(FindSavable(one.name).status());
  ASSIGN_OR_RETURN(const Tunables tunables, Apply(saved, given));
  return check(tunables.array);
}

// Two attributes may set one thing, as cache_mode and journal_mode do.
bool Overrides(const Assignment& later, const Assignment& earlier) {
  const absl::StatusOr<Tunables> in_order = Apply({earlier}, {later});
  const absl::StatusOr<Tunables> reversed = Apply({later}, {earlier});
  if (!in_order.ok() || !reversed.ok()) return false;
  const Attribute& attribute = **FindAttribute(earlier.name);
  return attribute.show &&
         attribute.show({Snapshot{.tunables = *in_order}}) !=
             attribute.show({Snapshot{.tunables = *reversed}});
}

}  // namespace

std::string SettingName(absl::string_view path) {
  return std::string(absl::StripPrefix(path, "md/"));
}

absl::StatusOr<Tunables> Tuned(Tunables tunables,
                               const std::vector<Assignment>& assignments) {
  for (const auto& [name, value] : assignments) {
    ASSIGN_OR_RETURN(const Attribute* attribute, FindAttribute(name));
    RETURN_IF_ERROR(Tune(*attribute, value, tunables));
  }
  return tunables;
}

StartSettings ChooseSettings(const raid::SavedSettings& saved,
                             const std::vector<Assignment>& given,
                             SettingsCheck check) {
  StartSettings start;
  std::vector<Assignment>& taken = start.assignments;
  for (const auto& [name, value] : saved) taken.push_back({name, value});
  if (!Check(taken, given, check).ok()) {
    // One may need another, so those left out are tried until none is taken.
    std::vector<Assignment> rest = std::exchange(taken, {});
    const auto take = [&](const Assignment& one) {
      taken.push_back(one);
      const absl::Status status = Check(taken, given, check);
      if (status.ok()) return true;
      taken.pop_back();
      start.left_out[one.name] = std::string(status.message());
      return false;
    };
    do {
      start.left_out.clear();
    } while (std::erase_if(rest, take) > 0);
  }
  start.tunables = Apply(taken, given).value();
  taken.insert(taken.end(), given.begin(), given.end());
  return start;
}

absl::StatusOr<raid::SavedSettings> WithSaved(
    raid::SavedSettings saved, const std::vector<Assignment>& assignments,
    SettingsCheck check) {
  std::vector<std::string> names;
  for (const Assignment& one : assignments) {
    ASSIGN_OR_RETURN(const Attribute* attribute, FindSavable(one.name));
    RETURN_IF_ERROR(Tuned({}, {one}).status());
    std::erase_if(saved, [&](const auto& old) {
      return Overrides(one, {old.first, old.second});
    });
    saved[names.emplace_back(SettingName(attribute->path))] = one.value;
  }
  for (const auto& [name, why] : ChooseSettings(saved, {}, check).left_out) {
    if (std::ranges::count(names, name) == 0) continue;
    return absl::InvalidArgumentError(
        absl::StrCat(name, " would not hold at the next start: ", why));
  }
  return saved;
}

absl::StatusOr<raid::SavedSettings> WithoutSaved(
    raid::SavedSettings saved, const std::vector<std::string>& names) {
  for (const std::string& name : names) {
    // A later version may have saved a name that we do not know.
    if (saved.erase(name) > 0) continue;
    ASSIGN_OR_RETURN(const Attribute* attribute, FindSavable(name));
    saved.erase(SettingName(attribute->path));
  }
  return saved;
}

}  // namespace nbdraid::control
