#include "control/values.h"

#include <algorithm>
#include <vector>

#include "absl/numeric/int128.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace nbdraid::control {
namespace {

constexpr absl::string_view kSuffixes = "kMGTPE";
constexpr size_t kMaxFractionDigits = 6;

// Takes a size's suffix off `text`, and gives the bytes that it stands for.
uint64_t ConsumeUnit(absl::string_view& text, uint64_t unit) {
  for (size_t i = 0; i < kSuffixes.size(); ++i) {
    for (const char* tail : {"", "B", "iB"}) {
      const std::string suffix = absl::StrCat(kSuffixes.substr(i, 1), tail);
      if (absl::EndsWithIgnoreCase(text, suffix)) {
        text.remove_suffix(suffix.size());
        return uint64_t{1} << (10 * (i + 1));
      }
    }
  }
  return unit;
}

}  // namespace

absl::StatusOr<uint64_t> ParseNumber(absl::string_view text, uint64_t min,
                                     uint64_t max) {
  uint64_t value = 0;
  if (std::ranges::all_of(text, absl::ascii_isdigit) &&
      absl::SimpleAtoi(text, &value) && value >= min && value <= max) {
    return value;
  }
  if (max != kNoLimit) {
    return absl::InvalidArgumentError(
        absl::StrCat("expected a whole number from ", min, " to ", max));
  }
  return absl::InvalidArgumentError(
      absl::StrCat("expected a whole number from ", min, " up"));
}

absl::StatusOr<uint64_t> ParseBytes(absl::string_view text, uint64_t unit) {
  const size_t length = text.size();
  unit = ConsumeUnit(text, unit);
  const bool has_suffix = text.size() < length;
  const std::vector<absl::string_view> parts = absl::StrSplit(text, '.');
  const absl::string_view digits = parts.size() > 1 ? parts[1] : "0";
  const absl::StatusOr<uint64_t> whole = ParseNumber(parts[0]);
  const absl::StatusOr<uint64_t> fraction = ParseNumber(digits);
  if (!whole.ok() || !fraction.ok() || parts.size() > (has_suffix ? 2 : 1) ||
      digits.size() > kMaxFractionDigits) {
    return absl::InvalidArgumentError(
        "expected a size, such as 512K, 64M or 2G");
  }
  absl::uint128 part = absl::uint128(*fraction) * unit;
  for (size_t i = 0; i < digits.size(); ++i) part /= 10;
  const absl::uint128 bytes = absl::uint128(*whole) * unit + part;
  if (bytes > kNoLimit) {
    return absl::InvalidArgumentError("expected a size below 16E");
  }
  return static_cast<uint64_t>(bytes);
}

absl::StatusOr<size_t> ParseChoice(absl::string_view text,
                                   std::span<const absl::string_view> choices) {
  for (size_t i = 0; i < choices.size(); ++i) {
    if (absl::EqualsIgnoreCase(text, choices[i])) return i;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("expected one of ", absl::StrJoin(choices, ", ")));
}

std::string ShowChoice(size_t chosen,
                       std::span<const absl::string_view> choices) {
  std::vector<std::string> words(choices.begin(), choices.end());
  words[chosen] = absl::StrCat("[", choices[chosen], "]");
  return absl::StrJoin(words, " ");
}

std::string ShowHumanBytes(uint64_t bytes) {
  size_t suffix = 0;
  for (; bytes >= uint64_t{1024} * 1024; bytes /= 1024) ++suffix;
  return absl::StrCat(bytes / 1024, ".", bytes % 1024 * 10 / 1024,
                      kSuffixes.substr(suffix, 1));
}

}  // namespace nbdraid::control
