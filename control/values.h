#ifndef NBDRAID_CONTROL_VALUES_H_
#define NBDRAID_CONTROL_VALUES_H_

#include <cstdint>
#include <limits>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace nbdraid::control {

// The forms of attributes' values. Errors are InvalidArgument, and say what was
// expected.

inline constexpr uint64_t kNoLimit = std::numeric_limits<uint64_t>::max();

// Decimal digits alone.
absl::StatusOr<uint64_t> ParseNumber(absl::string_view text, uint64_t min = 0,
                                     uint64_t max = kNoLimit);

// A number of `unit` bytes, or one such as "4k", "1.5M" or "2GiB".
absl::StatusOr<uint64_t> ParseBytes(absl::string_view text, uint64_t unit = 1);

// The index of `text` among `choices`, in any letter case.
absl::StatusOr<size_t> ParseChoice(absl::string_view text,
                                   std::span<const absl::string_view> choices);

// "[write-through] write-back"
std::string ShowChoice(size_t chosen,
                       std::span<const absl::string_view> choices);

// bcache's form of a size: "0.0k", "512.0k", "4.0M".
std::string ShowHumanBytes(uint64_t bytes);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_VALUES_H_
