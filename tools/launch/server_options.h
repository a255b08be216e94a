#ifndef NBDRAID_TOOLS_LAUNCH_SERVER_OPTIONS_H_
#define NBDRAID_TOOLS_LAUNCH_SERVER_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "attach/device_id.h"
#include "raid/start.h"

namespace nbdraid::tools {

enum class StartMode : uint8_t { kCreate, kAssemble, kBuild };

inline constexpr char kMissingDevice[] = "missing";

// All that nbdraidd is told. nbdraid passes it as flags.
struct ServerOptions {
  StartMode mode = StartMode::kAssemble;
  std::string name;
  // To create: the members by slot, and then the spares.
  std::vector<std::string> devices;
  bool run = false;
  bool force = false;
  bool read_only = false;

  raid::CreateOptions shape;  // With no devices. Its UUID is for assembly too.
  uint32_t spares = 0;
  std::vector<std::string> journals;

  std::string volume_id;
  bool trust_cache = false;

  std::vector<std::string> listen;
  std::string tls_certificates;
  std::string tls_psk;
  std::string metrics;
  std::vector<std::string> settings;  // "NAME=VALUE"
  bool buffered = false;
  std::optional<uint32_t> timeout_seconds;  // 0 waits for ever.
  bool attach = false;
  std::optional<attach::DriverKind> driver;  // Unset: the best there is.
  bool foreground = false;
  bool quiet = false;
};

// nbdraidd's arguments, without the program's name.
std::vector<std::string> ToArguments(const ServerOptions& options);

// The value of a flag that is a list: items with C's escapes, between commas.
std::string JoinList(const std::vector<std::string>& items);
absl::StatusOr<std::vector<std::string>> SplitList(const std::string& list);

// Takes mdadm's names for the version 1 superblocks.
absl::StatusOr<raid::Metadata> ParseMetadata(const std::string& text);

// 32 hexadecimal digits, with any of ":.- " among them.
absl::StatusOr<raid::Uuid> ParseUuid(absl::string_view text);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_SERVER_OPTIONS_H_
