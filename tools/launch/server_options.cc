#include "tools/launch/server_options.h"

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace nbdraid::tools {

std::vector<std::string> ToArguments(const ServerOptions& options) {
  constexpr std::array kModes = {"create", "assemble", "build"};
  std::vector<std::string> arguments;
  const auto add = [&](const char* flag, const absl::AlphaNum& value) {
    if (value.size() > 0)
      arguments.push_back(absl::StrCat("--", flag, "=", value));
  };
  const auto add_switch = [&](const char* flag, bool on) {
    if (on) arguments.push_back(absl::StrCat("--", flag));
  };
  const raid::CreateOptions& shape = options.shape;
  add("mode", kModes[static_cast<size_t>(options.mode)]);
  add("array", options.name);
  add_switch("run", options.run);
  add_switch("force", options.force);
  add_switch("readonly", options.read_only);
  if (shape.uuid) add("uuid", raid::FormatUuid(*shape.uuid));
  if (options.mode == StartMode::kCreate) {
    add("level", static_cast<int>(shape.level));
    if (shape.layout) add("layout", *shape.layout);
    add("chunk_bytes", shape.chunk_bytes);
    if (shape.member_bytes) add("member_bytes", *shape.member_bytes);
    if (shape.data_offset_bytes)
      add("data_offset_bytes", *shape.data_offset_bytes);
    add("metadata", raid::MetadataName(shape.metadata));
    add("name", shape.name);
    add_switch("bitmap", shape.bitmap);
    if (shape.bitmap_chunk_bytes)
      add("bitmap_chunk_bytes", *shape.bitmap_chunk_bytes);
    add_switch("assume_clean", shape.assume_clean);
    add("spares", options.spares);
    add("journals", JoinList(options.journals));
  }
  add("volume_id", options.volume_id);
  add_switch("trust_cache", options.trust_cache);
  add("listen", JoinList(options.listen));
  add("tls_certificates", options.tls_certificates);
  add("tls_psk", options.tls_psk);
  add("metrics", options.metrics);
  add("set", JoinList(options.settings));
  add_switch("buffered", options.buffered);
  if (options.timeout_seconds) add("timeout", *options.timeout_seconds);
  add_switch("attach", options.attach);
  if (options.driver) add("driver", attach::DriverName(*options.driver));
  add_switch("background", !options.foreground);
  add_switch("quiet", options.quiet);
  arguments.emplace_back("--");
  arguments.insert(arguments.end(), options.devices.begin(),
                   options.devices.end());
  return arguments;
}

std::string JoinList(const std::vector<std::string>& items) {
  return absl::StrJoin(
      items, ",", [](std::string* out, const std::string& item) {
        *out +=
            absl::StrReplaceAll(absl::Utf8SafeCEscape(item), {{",", "\\054"}});
      });
}

absl::StatusOr<std::vector<std::string>> SplitList(const std::string& list) {
  std::vector<std::string> items;
  for (const absl::string_view item :
       absl::StrSplit(list, ',', absl::SkipEmpty())) {
    if (!absl::CUnescape(item, &items.emplace_back())) {
      return absl::InvalidArgumentError(
          absl::StrCat("a bad escape in '", item, "'"));
    }
  }
  return items;
}

absl::StatusOr<raid::Metadata> ParseMetadata(const std::string& text) {
  if (text == "1.0") return raid::Metadata::k10;
  if (text == "1.1") return raid::Metadata::k11;
  if (text == "1.2" || text == "1" || text == "default")
    return raid::Metadata::k12;
  return absl::InvalidArgumentError("expected 1.0, 1.1 or 1.2");
}

absl::StatusOr<raid::Uuid> ParseUuid(absl::string_view text) {
  const std::string digits =
      absl::StrReplaceAll(text, {{":", ""}, {".", ""}, {"-", ""}, {" ", ""}});
  raid::Uuid uuid{};
  if (digits.size() != 2 * uuid.size() ||
      !std::ranges::all_of(digits, absl::ascii_isxdigit)) {
    return absl::InvalidArgumentError(
        "expected a UUID of 32 hexadecimal digits");
  }
  std::ranges::copy(absl::HexStringToBytes(digits), uuid.begin());
  return uuid;
}

}  // namespace nbdraid::tools
