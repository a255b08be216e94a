#include "tools/cli/client/array_facts.h"

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/output/json.h"

namespace nbdraid::tools {

absl::StatusOr<ArrayFacts> AskFacts(const std::string& array) {
  constexpr absl::Duration kPatience = absl::Seconds(10);
  ASSIGN_OR_RETURN(const control::Words reply,
                   Request(array, {"detail", "json"}, kPatience));
  const Json json =
      Json::parse(reply.front(), nullptr, /*allow_exceptions=*/false);
  if (!json.is_object())
    return absl::InternalError(
        absl::StrCat("the server of ", array, " gave no JSON"));
  ArrayFacts facts = {.name = array,
                      .uuid = json.value("uuid", ""),
                      .level = json.value("level", ""),
                      .size_bytes = json.value("size_bytes", uint64_t{0}),
                      .raid_devices = json.value("raid_devices", 0)};
  // These hold any bytes, which JSON does not.
  ASSIGN_OR_RETURN(const AttributeValues values,
                   ListAttributes(array, kPatience));
  for (const auto& [path, value] : values) {
    if (!path.starts_with("md/dev-")) continue;
    if (path.ends_with("/path")) facts.devices.push_back(value);
    if (path.ends_with("/state") && value.starts_with("spare")) ++facts.spares;
  }
  return facts;
}

std::optional<ArrayFacts> FindRunning(const std::string& uuid) {
  for (const std::string& array : RunningArrays()) {
    const absl::StatusOr<ArrayFacts> facts = AskFacts(array);
    if (facts.ok() && facts->uuid == uuid) return *facts;
  }
  return std::nullopt;
}

}  // namespace nbdraid::tools
