#include "tools/output/text.h"

#include <algorithm>
#include <bit>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "io/buffer.h"

namespace nbdraid::tools {
namespace {

// The length of the character that starts `text`, or 0 if it cannot be printed.
size_t PrintableLength(absl::string_view text) {
  const auto first = static_cast<uint8_t>(text[0]);
  const size_t length = std::countl_one(first);
  if (length == 0) return absl::ascii_iscntrl(first) ? 0 : 1;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  uint32_t code = first & (0x7f >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  // Below these lie control characters and overlong forms.
  constexpr uint32_t kLeast[] = {0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code < 0xe000;
  return code < kLeast[length - 2] || code > 0x10ffff || surrogate ? 0 : length;
}

std::string ScaledSize(uint64_t bytes, double base, const char* unit) {
  double value = static_cast<double>(bytes) / base / base;
  const char* prefix = "MGTPE";
  for (; value >= 2 * base; value /= base) ++prefix;
  return absl::StrFormat("%.2f %c%s", value, *prefix, unit);
}

}  // namespace

std::string Printable(absl::string_view text) {
  std::string result;
  while (!text.empty()) {
    const size_t length = PrintableLength(text);
    if (length == 0)
      absl::StrAppendFormat(&result, "\\x%02x", static_cast<uint8_t>(text[0]));
    absl::StrAppend(&result, text.substr(0, length));
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return result;
}

std::string BinarySize(uint64_t bytes) { return ScaledSize(bytes, 1024, "iB"); }

std::string BothSizes(uint64_t bytes) {
  if (bytes < uint64_t{5000} * 1024) return "";
  return absl::StrCat(" (", BinarySize(bytes), " ",
                      ScaledSize(bytes, 1000, "B"), ")");
}

std::string Sectors(uint64_t count) {
  return absl::StrCat(count, " sectors", BothSizes(count * io::kSectorSize));
}

std::string CalendarTime(absl::Time time) {
  return absl::FormatTime("%a %b %e %H:%M:%S %Y", time, absl::LocalTimeZone());
}

std::string ProgressBar(double fraction) {
  constexpr size_t kWidth = 20;
  const auto done =
      static_cast<size_t>(std::clamp(fraction, 0.0, 1.0) * kWidth);
  return absl::StrCat("[", std::string(done, '='), ">",
                      std::string(kWidth - done, '.'), "]");
}

void FieldList::Add(absl::string_view label, absl::string_view value) {
  absl::StrAppendFormat(&text_, "%*s : %s\n", label_width_, label,
                        Printable(value));
}

void FieldList::Add(absl::string_view label, uint64_t value) {
  Add(label, absl::StrCat(value));
}

void FieldList::Gap() {
  if (!text_.ends_with("\n\n")) text_ += '\n';
}

std::string JoinOutputs(const std::vector<std::string>& texts, bool json,
                        bool several) {
  if (!json) return absl::StrJoin(texts, "");
  if (several) return absl::StrCat("[", absl::StrJoin(texts, ",\n"), "]\n");
  return texts.empty() ? "" : texts.front() + "\n";
}

std::string ExportLine(absl::string_view name, absl::string_view value) {
  std::string variable(name);
  std::ranges::replace_if(
      variable, [](char c) { return !absl::ascii_isalnum(c); }, '_');
  const bool plain = std::ranges::all_of(value, [](char c) {
    return absl::ascii_isalnum(c) || absl::StrContains("%+,-./:=@_", c);
  });
  if (plain) return absl::StrCat(variable, "=", value, "\n");
  return absl::StrCat(variable, "='",
                      absl::StrReplaceAll(Printable(value), {{"'", R"('\'')"}}),
                      "'\n");
}

}  // namespace nbdraid::tools
