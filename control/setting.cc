#include "control/setting.h"

#include "absl/strings/str_cat.h"

namespace nbdraid::control {

Form<uint64_t> Count(uint64_t min, uint64_t max) {
  return {[](uint64_t value) { return absl::StrCat(value); },
          [=](absl::string_view text) { return ParseNumber(text, min, max); }};
}

Form<std::optional<uint64_t>> CountOr(const char* unset, uint64_t min,
                                      uint64_t max) {
  using Value = std::optional<uint64_t>;
  return {[=](Value value) { return value ? absl::StrCat(*value) : unset; },
          [=](absl::string_view text) -> absl::StatusOr<Value> {
            if (text == unset) return Value();
            const absl::StatusOr<uint64_t> number = ParseNumber(text, min, max);
            if (number.ok()) return Value(*number);
            return absl::InvalidArgumentError(
                absl::StrCat(number.status().message(), ", or ", unset));
          }};
}

Form<bool> Switch() {
  return {[](bool on) { return on ? "1" : "0"; },
          [](absl::string_view text) -> absl::StatusOr<bool> {
            ASSIGN_OR_RETURN(const uint64_t number, ParseNumber(text, 0, 1));
            return number == 1;
          }};
}

Form<absl::Duration> Time(absl::Duration unit, uint64_t max) {
  return {[=](absl::Duration time) { return absl::StrCat(time / unit); },
          [=](absl::string_view text) -> absl::StatusOr<absl::Duration> {
            ASSIGN_OR_RETURN(const uint64_t count, ParseNumber(text, 0, max));
            return count * unit;
          }};
}

Form<uint64_t> Size(uint64_t max, uint64_t unit) {
  return {ShowHumanBytes,
          [=](absl::string_view text) -> absl::StatusOr<uint64_t> {
            ASSIGN_OR_RETURN(const uint64_t bytes, ParseBytes(text, unit));
            if (bytes <= max) return bytes;
            return absl::InvalidArgumentError(
                absl::StrCat("expected at most ", ShowHumanBytes(max)));
          }};
}

}  // namespace nbdraid::control
