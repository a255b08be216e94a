#include "tools/daemon/flags.h"

#include <optional>
#include <utility>

#include "gflags/gflags.h"
#include "io/status_macros.h"
#include "tools/launch/run_directory.h"

DEFINE_string(mode, "assemble", "create, assemble or build");
DEFINE_string(array, "", "the array's name, such as md0");
DEFINE_bool(run, false, "create over what is there, or assemble degraded");
DEFINE_bool(force, false, "assemble although data may be lost");
DEFINE_bool(readonly, false, "write to no device");
DEFINE_string(uuid, "", "the array's UUID");

DEFINE_int32(level, 5, "to create: 4, 5 or 6");
DEFINE_uint32(layout, 0, "to create: md's number for the layout");
DEFINE_uint64(chunk_bytes, 524288, "to create: the size of a chunk");
DEFINE_uint64(member_bytes, 0, "to create: how much of each member to use");
DEFINE_uint64(data_offset_bytes, 0, "to create: where the data starts");
DEFINE_string(metadata, "1.2", "to create: 1.0, 1.1 or 1.2");
DEFINE_string(name, "", "to create: the name in the superblocks");
DEFINE_bool(bitmap, false, "to create: keep a write-intent bitmap");
DEFINE_uint64(bitmap_chunk_bytes, 0, "to create: what one bit covers");
DEFINE_bool(assume_clean, false, "to create: skip the first resync");
DEFINE_uint32(spares, 0, "to create: how many of the last devices are spares");
DEFINE_string(journals, "", "to create: a list of one journal or two");

DEFINE_string(volume_id, "", "to build: a lasting name for the volume");
DEFINE_bool(trust_cache, false,
            "to build: nothing else has written the volume");

DEFINE_string(listen, "", "a list of HOST:PORT to serve NBD on");
DEFINE_string(tls_certificates, "", "a directory of certificates");
DEFINE_string(tls_psk, "", "a file of pre-shared keys");
DEFINE_string(metrics, "", "a HOST:PORT to serve Prometheus metrics on");
DEFINE_string(set, "", "a list of NAME=VALUE for attributes");
DEFINE_bool(buffered, false, "use the page cache");
DEFINE_uint32(timeout, 30, "seconds until a silent device is failed, or 0");
DEFINE_bool(attach, false, "make a block device, and print its path");
DEFINE_string(driver, "", "to attach: nbd or ublk");
DEFINE_bool(background, false, "return once the array is served");
DEFINE_bool(quiet, false, "do not say that the array has started");

namespace nbdraid::tools {
namespace {

template <typename T>
std::optional<T> IfGiven(const char* flag, T value) {
  if (gflags::GetCommandLineFlagInfoOrDie(flag).is_default) return std::nullopt;
  return value;
}

absl::StatusOr<StartMode> Mode() {
  if (FLAGS_mode == "create") return StartMode::kCreate;
  if (FLAGS_mode == "assemble") return StartMode::kAssemble;
  if (FLAGS_mode == "build") return StartMode::kBuild;
  return absl::InvalidArgumentError("--mode must be create, assemble or build");
}

absl::StatusOr<raid::CreateOptions> Shape() {
  if (FLAGS_level < 4 || FLAGS_level > 6)
    return absl::InvalidArgumentError("--level must be 4, 5 or 6");
  raid::CreateOptions shape = {
      .level = static_cast<raid::Level>(FLAGS_level),
      .layout = IfGiven("layout", FLAGS_layout),
      .chunk_bytes = FLAGS_chunk_bytes,
      .member_bytes = IfGiven("member_bytes", FLAGS_member_bytes),
      .data_offset_bytes =
          IfGiven("data_offset_bytes", FLAGS_data_offset_bytes),
      .name = FLAGS_name,
      .bitmap = FLAGS_bitmap,
      .bitmap_chunk_bytes =
          IfGiven("bitmap_chunk_bytes", FLAGS_bitmap_chunk_bytes),
      .assume_clean = FLAGS_assume_clean};
  ASSIGN_OR_RETURN(shape.metadata, ParseMetadata(FLAGS_metadata));
  if (!FLAGS_uuid.empty()) {
    ASSIGN_OR_RETURN(shape.uuid, ParseUuid(FLAGS_uuid));
  }
  return shape;
}

}  // namespace

absl::StatusOr<ServerOptions> OptionsFromFlags(
    std::vector<std::string> devices) {
  if (FLAGS_array.empty() || devices.size() <= FLAGS_spares) {
    return absl::InvalidArgumentError(
        "nbdraidd needs --array and devices; it is meant to be started by "
        "nbdraid");
  }
  ServerOptions options = {.devices = std::move(devices),
                           .run = FLAGS_run,
                           .force = FLAGS_force,
                           .read_only = FLAGS_readonly,
                           .spares = FLAGS_spares,
                           .volume_id = FLAGS_volume_id,
                           .trust_cache = FLAGS_trust_cache,
                           .tls_certificates = FLAGS_tls_certificates,
                           .tls_psk = FLAGS_tls_psk,
                           .metrics = FLAGS_metrics,
                           .buffered = FLAGS_buffered,
                           .timeout_seconds = IfGiven("timeout", FLAGS_timeout),
                           .attach = FLAGS_attach,
                           .foreground = !FLAGS_background,
                           .quiet = FLAGS_quiet};
  ASSIGN_OR_RETURN(options.mode, Mode());
  ASSIGN_OR_RETURN(options.name, ArrayName(FLAGS_array));
  ASSIGN_OR_RETURN(options.shape, Shape());
  ASSIGN_OR_RETURN(options.journals, SplitList(FLAGS_journals));
  ASSIGN_OR_RETURN(options.listen, SplitList(FLAGS_listen));
  ASSIGN_OR_RETURN(options.settings, SplitList(FLAGS_set));
  if (!FLAGS_driver.empty()) {
    ASSIGN_OR_RETURN(options.driver, attach::ParseDriverName(FLAGS_driver));
  }
  return options;
}

}  // namespace nbdraid::tools
