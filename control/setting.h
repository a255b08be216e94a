#ifndef NBDRAID_CONTROL_SETTING_H_
#define NBDRAID_CONTROL_SETTING_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/time/time.h"
#include "control/attribute.h"
#include "control/values.h"
#include "io/status_macros.h"

namespace nbdraid::control {

// How a setting is printed and read.
template <typename T>
struct Form {
  std::function<std::string(T)> show;
  std::function<absl::StatusOr<T>(absl::string_view)> parse;
};

Form<uint64_t> Count(uint64_t min, uint64_t max);
// A number, or the word `unset`.
Form<std::optional<uint64_t>> CountOr(const char* unset, uint64_t min,
                                      uint64_t max);
// 0 or 1.
Form<bool> Switch();
// A number of `unit`s.
Form<absl::Duration> Time(absl::Duration unit, uint64_t max = UINT32_MAX);
// Shown as bcache does. A bare number counts `unit` bytes.
Form<uint64_t> Size(uint64_t max = kNoLimit, uint64_t unit = 1);

// `names` are in the order of the enum, and must last.
template <typename Enum>
Form<Enum> Choice(std::span<const absl::string_view> names) {
  return {
      [=](Enum value) { return ShowChoice(static_cast<size_t>(value), names); },
      [=](absl::string_view text) -> absl::StatusOr<Enum> {
        ASSIGN_OR_RETURN(const size_t index, ParseChoice(text, names));
        return static_cast<Enum>(index);
      }};
}

// The member of Tunables, at any depth, whose type is `Group`.
template <typename Group>
auto& GroupIn(auto& tunables) {
  if constexpr (std::is_same_v<Group, cache::Settings>) {
    return tunables.cache;
  } else if constexpr (std::is_same_v<Group, raid::WritebackSettings>) {
    return tunables.array.writeback;
  } else if constexpr (std::is_same_v<Group, raid::SyncSettings>) {
    return tunables.array.sync;
  } else {
    return tunables.array;
  }
}

// The row that shows and sets one field.
template <typename Group, typename T>
Attribute Setting(std::string path, std::string help, T Group::* field,
                  const Form<T>& form) {
  Attribute row{.path = std::move(path), .help = std::move(help)};
  row.show = [=](const View& view) {
    return form.show(GroupIn<Group>(view.all.tunables).*field);
  };
  row.tune = [=](absl::string_view text, Tunables& tunables) -> absl::Status {
    ASSIGN_OR_RETURN(GroupIn<Group>(tunables).*field, form.parse(text));
    return absl::OkStatus();
  };
  return row;
}

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_SETTING_H_
