#include <array>
#include <string>

#include "absl/strings/ascii.h"
#include "control/values.h"
#include "io/status_macros.h"
#include "tools/cli/command/option_setters.h"
#include "tools/cli/command/options.h"

namespace nbdraid::tools {
namespace {

using enum Mode;
using Value = const std::string&;

constexpr auto kShape = &ServerOptions::shape;
constexpr ModeSet kStarts = kCreate | kAssemble | kBuild;

absl::Status SetLevel(Command& command, Value value) {
  constexpr std::array<absl::string_view, 6> kNames = {
      "4", "5", "6", "raid4", "raid5", "raid6"};
  ASSIGN_OR_RETURN(const size_t index, control::ParseChoice(value, kNames));
  command.server.shape.level = static_cast<raid::Level>(4 + index % 3);
  command.level_given = true;
  return absl::OkStatus();
}

absl::Status SetChunk(Command& command, Value value) {
  RETURN_IF_ERROR((Size<kServer, kShape, &raid::CreateOptions::chunk_bytes>(
      command, value)));
  const uint64_t bytes = command.server.shape.chunk_bytes;
  if (bytes == 0 || bytes % raid::kMinChunkBytes != 0) {
    return absl::InvalidArgumentError("expected a power of two from 4K to 64M");
  }
  return absl::OkStatus();
}

absl::Status SetLayout(Command& command, Value value) {
  if (value == "default") return absl::OkStatus();
  command.server.shape.layout = raid::ParseLayout(value);
  if (command.server.shape.layout) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "expected a layout such as left-symmetric, right-asymmetric or "
      "parity-first");
}

absl::Status SetSize(Command& command, Value value) {
  if (value == "max") return absl::OkStatus();
  return Size<kServer, kShape, &raid::CreateOptions::member_bytes>(command,
                                                                   value);
}

absl::Status SetMetadata(Command& command, Value value) {
  ASSIGN_OR_RETURN(command.server.shape.metadata, ParseMetadata(value));
  return absl::OkStatus();
}

absl::Status SetUuid(Command& command, Value value) {
  const absl::StatusOr<raid::Uuid> uuid = ParseUuid(value);
  if (!uuid.ok())
    return absl::InvalidArgumentError("expected 32 hexadecimal digits");
  command.server.shape.uuid = *uuid;
  return absl::OkStatus();
}

absl::Status SetBitmap(Command& command, Value value) {
  constexpr std::array<absl::string_view, 2> kKinds = {"none", "internal"};
  ASSIGN_OR_RETURN(const size_t kind, control::ParseChoice(value, kKinds));
  command.server.shape.bitmap = kind == 1;
  return absl::OkStatus();
}

absl::Status SetPolicy(Command& command, Value value) {
  constexpr std::array<absl::string_view, 3> kPolicies = {"resync", "bitmap",
                                                          "journal"};
  RETURN_IF_ERROR(control::ParseChoice(value, kPolicies).status());
  command.consistency_policy = absl::AsciiStrToLower(value);
  return absl::OkStatus();
}

absl::Status SetDriver(Command& command, Value value) {
  ASSIGN_OR_RETURN(command.server.driver, attach::ParseDriverName(value));
  return absl::OkStatus();
}

constexpr Option kOptions[] = {
    {"level", 'l', "N", kCreate, "4, 5 or 6", SetLevel},
    {"raid-devices", 'n', "N", kCreate, "Slots for members, from 2 to 64",
     Count<1, 65535, &Command::raid_devices>},
    {"raid-disks", 0, "N", kCreate, nullptr,
     Count<1, 65535, &Command::raid_devices>},
    {"spare-devices", 'x', "N", kCreate, "Hot spares",
     Count<0, 65535, kServer, &ServerOptions::spares>},
    {"spare-disks", 0, "N", kCreate, nullptr,
     Count<0, 65535, kServer, &ServerOptions::spares>},
    {"chunk", 'c', "SIZE", kCreate,
     "A power of two from 4K to 64M. The default is 512K", SetChunk},
    {"layout", 'p', "NAME", kCreate,
     "Where parity goes. The default is left-symmetric", SetLayout},
    {"parity", 0, "NAME", kCreate, nullptr, SetLayout},
    {"size", 'z', "SIZE", kCreate,
     "How much of each member to use. The default is max", SetSize},
    {"metadata", 'e', "VERSION", kCreate, "1.0, 1.1 or 1.2, the default",
     SetMetadata},
    {"name", 'N', "NAME", kCreate,
     "The name in the superblocks, of at most 32 bytes",
     Keep<kServer, kShape, &raid::CreateOptions::name>},
    {"name", 'N', "NAME", kAssemble,
     "Use only devices with this name in their superblocks",
     Keep<kServer, kShape, &raid::CreateOptions::name>},
    {"homehost", 0, "HOST", kCreate,
     "What goes before the name. The default is this host",
     Keep<&Command::homehost>},
    {"homehost", 0, "HOST", kAssemble,
     "This host's name, for --update and for arrays that are not listed",
     Keep<&Command::homehost>},
    {"update", 'U', "WHAT", kAssemble,
     "First change the superblocks: name or uuid, to that of --name or --uuid, "
     "homehost, resync, devicesize, no-bitmap, bbl, no-bbl, force-no-bbl or "
     "no-ppl",
     Keep<&Command::update>},
    {"uuid", 'u', "UUID", kCreate,
     "The array's UUID. The default is a random one", SetUuid},
    {"uuid", 'u', "UUID", kAssemble, "Use only the devices of this array",
     SetUuid},
    {"data-offset", 0, "SIZE", kCreate,
     "Where data starts on each member. The default is where an earlier array "
     "had it",
     Size<kServer, kShape, &raid::CreateOptions::data_offset_bytes>},
    {"write-journal", 0, "DEVICE", kCreate,
     "The journal, from 16M up. Given twice, it is mirrored",
     Append<kServer, &ServerOptions::journals>},
    {"bitmap", 'b', "KIND", kCreate,
     "internal or none, for an array with no journal", SetBitmap},
    {"bitmap-chunk", 0, "SIZE", kCreate, "How much of a member one bit covers",
     Size<kServer, kShape, &raid::CreateOptions::bitmap_chunk_bytes>},
    {"consistency-policy", 'k', "NAME", kCreate, "resync, bitmap or journal",
     SetPolicy},
    {"assume-clean", 0, nullptr, kCreate,
     "Skip the first resync. Safe only on devices of zeros",
     Enable<kServer, kShape, &raid::CreateOptions::assume_clean>},
    {"run", 'R', nullptr, kCreate, "Overwrite the devices without asking",
     Enable<kServer, &ServerOptions::run>},
    {"run", 'R', nullptr, kAssemble, "Start although members are missing",
     Enable<kServer, &ServerOptions::run>},
    {"run", 'R', nullptr, kBuild, nullptr, Ignore},
    {"force", 'f', nullptr, kCreate | kStop, nullptr, Ignore},
    {"force", 'f', nullptr, kZeroSuperblock,
     "Erase a copy of a device that a running array has",
     Enable<kServer, &ServerOptions::force>},
    {"force", 'f', nullptr, kAssemble,
     "Start with stale members, without the journal, or dirty and degraded. "
     "Data may be lost",
     Enable<kServer, &ServerOptions::force>},
    {"force", 'f', nullptr, kBuild,
     "Start without a journal that holds data. That data is lost",
     Enable<kServer, &ServerOptions::force>},
    {"readonly", 'o', nullptr, kCreate,
     "A trial: serve what the array would hold, and write to no device",
     Enable<kServer, &ServerOptions::read_only>},
    {"readonly", 'o', nullptr, kAssemble | kBuild,
     "Write to no device. What is in the journal is still served",
     Enable<kServer, &ServerOptions::read_only>},
    {"scan", 's', nullptr, kAssemble,
     "Start the arrays of the configuration file, or if it has none all that "
     "are found, degraded if need be",
     Enable<&Command::scan>},
    {"no-degraded", 0, nullptr, kAssemble,
     "With --scan, start no array that has lost a member",
     Enable<&Command::no_degraded>},
    {"config", 'c', "FILE", kAssemble | kMonitor | kRun,
     "The configuration file, in mdadm.conf's syntax", Keep<&Command::config>},
    {"config", 'c', "FILE", kDetail, nullptr, Ignore},
    {"volume-id", 0, "TEXT", kBuild,
     "A lasting name for a volume whose path changes",
     Keep<kServer, &ServerOptions::volume_id>},
    {"trust-cache", 0, nullptr, kBuild,
     "Keep the cache warm: nothing else has written the volume",
     Enable<kServer, &ServerOptions::trust_cache>},
    {"set", 0, "NAME=VALUE", kStarts,
     "Set an attribute before serving. May be repeated",
     Append<kServer, &ServerOptions::settings>},
    {"attach", 0, nullptr, kStarts,
     "Make a block device too, and print its path",
     Enable<kServer, &ServerOptions::attach>},
    {"driver", 0, "NAME", kStarts | kAttach,
     "nbd or ublk, for --attach. The default is ublk where the kernel has it",
     SetDriver},
    {"listen", 0, "HOST:PORT", kStarts,
     "Serve on TCP too. A bare port means loopback. May be repeated",
     Append<kServer, &ServerOptions::listen>},
    {"tls-certificates", 0, "DIR", kStarts,
     "Require TLS, with server-cert.pem and server-key.pem. With ca-cert.pem, "
     "clients are verified",
     Keep<kServer, &ServerOptions::tls_certificates>},
    {"tls-psk", 0, "FILE", kStarts, "Require TLS, with these pre-shared keys",
     Keep<kServer, &ServerOptions::tls_psk>},
    {"metrics", 0, "HOST:PORT", kStarts, "Serve Prometheus metrics at /metrics",
     Keep<kServer, &ServerOptions::metrics>},
    {"buffered", 0, nullptr, kStarts,
     "Use the page cache instead of direct I/O",
     Enable<kServer, &ServerOptions::buffered>},
    {"timeout", 0, "SECONDS", kStarts,
     "Fail a device that is silent this long. The default is 30, and 0 waits "
     "for ever",
     Count<0, 86400, kServer, &ServerOptions::timeout_seconds>},
    {"foreground", 0, nullptr, kStarts,
     "Stay until the array stops, and log to standard error",
     Enable<kServer, &ServerOptions::foreground>},
    {"auto", 0, "[KIND]", kStarts, nullptr, Ignore},
};

}  // namespace

std::span<const Option> StartOptions() { return kOptions; }

}  // namespace nbdraid::tools
