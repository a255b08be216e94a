#include "control/rows.h"

#include <utility>

#include "absl/strings/str_cat.h"

namespace nbdraid::control {

Attribute Number(std::string path, std::string help, const Reading& reading,
                 std::string metric, uint64_t unit) {
  Attribute row{
      .path = std::move(path),
      .help = std::move(help),
      .show = [=](const View& view) { return absl::StrCat(reading(view)); }};
  if (metric.empty()) return row;
  row.metric = {.name = std::move(metric), .value = [=](const View& view) {
                  return static_cast<double>(reading(view) * unit);
                }};
  return row;
}

Attribute HumanBytes(std::string path, std::string help, const Reading& reading,
                     std::string metric) {
  Attribute row =
      Number(std::move(path), std::move(help), reading, std::move(metric));
  row.show = [=](const View& view) { return ShowHumanBytes(reading(view)); };
  return row;
}

Attribute Text(std::string path, std::string help,
               std::string (*show)(const View&)) {
  return {.path = std::move(path), .help = std::move(help), .show = show};
}

Attribute Trigger(std::string path, std::string help,
                  io::Task<absl::Status> (*act)(Target)) {
  return {
      .path = std::move(path),
      .help = std::move(help),
      .tune =
          [](absl::string_view text, Tunables&) {
            return text == "1" ? absl::OkStatus()
                               : absl::InvalidArgumentError("expected 1");
          },
      .act = [=](Target target, const std::string&) { return act(target); }};
}

std::string ShowRanges(const std::vector<raid::ByteRange>& ranges,
                       uint64_t unit) {
  std::string text;
  for (const auto& [offset, length] : ranges) {
    absl::StrAppend(&text, text.empty() ? "" : "\n", offset / unit, " ",
                    length / unit);
  }
  return text;
}

}  // namespace nbdraid::control
