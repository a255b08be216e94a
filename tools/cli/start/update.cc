#include "tools/cli/start/update.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "io/system/system_loop.h"
#include "tools/cli/client/client.h"
#include "tools/cli/command/outcome.h"
#include "tools/cli/start/superblock_name.h"
#include "tools/config/array_line.h"
#include "tools/launch/claims.h"
#include "tools/output/terminal.h"
#include "tools/stack/superblock_update.h"

namespace nbdraid::tools {
namespace {

using Kind = SuperblockUpdate::Kind;

constexpr std::pair<absl::string_view, Kind> kUpdates[] = {
    {"name", Kind::kName},
    {"homehost", Kind::kName},
    {"uuid", Kind::kUuid},
    {"resync", Kind::kResync},
    {"devicesize", Kind::kDeviceSize},
    {"no-bitmap", Kind::kNoBitmap},
    {"bbl", Kind::kBadBlockList},
    {"no-bbl", Kind::kNoBadBlockList},
    {"force-no-bbl", Kind::kForceNoBadBlockList},
    {"no-ppl", Kind::kNoPpl},
};

// mdadm's other words, and what they are for.
constexpr std::pair<absl::string_view, absl::string_view> kForeignUpdates[] = {
    {"sparc2.2", "metadata 0.90"},   {"super-minor", "metadata 0.90"},
    {"summaries", "metadata 0.90"},  {"byteorder", "metadata 0.90"},
    {"metadata", "metadata 0.90"},   {"nodes", "clusters"},
    {"home-cluster", "clusters"},    {"layout-original", "RAID 0"},
    {"layout-alternate", "RAID 0"},  {"layout-unspecified", "RAID 0"},
    {"ppl", "a partial parity log"}, {"revert-reshape", "a reshape"},
};

absl::StatusOr<Kind> KindOf(const std::string& word) {
  for (const auto& [name, kind] : kUpdates) {
    if (name == word) return kind;
  }
  for (const auto& [name, subject] : kForeignUpdates) {
    if (name != word) continue;
    return absl::UnimplementedError(
        absl::StrCat("--update=", word, " is for ", subject,
                     ", which nbdraid does not have; use mdadm"));
  }
  return absl::InvalidArgumentError(absl::StrCat(
      "invalid --update '", word, "': expected one of ",
      absl::StrJoin(kUpdates, ", ", [](std::string* out, const auto& update) {
        absl::StrAppend(out, update.first);
      })));
}

io::Task<absl::StatusOr<raid::DevicePtr>> OpenUnused(
    io::SystemLoop& loop, const ServerOptions& options, std::string name) {
  CO_ASSIGN_OR_RETURN(
      const raid::DevicePtr device,
      co_await io::OpenDevice(loop, name, {.buffered = options.buffered}));
  // Assembly has more to say about one that cannot be read.
  if (const auto found = co_await raid::FindSuperblocks(*device); found.ok()) {
    const absl::StatusOr<Claims> claims = co_await ClaimsOf(*device, *found);
    CO_RETURN_IF_ERROR(CheckUnclaimed(claims.value_or(Claims())));
  }
  co_return device;
}

io::Task<absl::Status> Update(io::SystemLoop& loop,
                              const ServerOptions& options,
                              SuperblockUpdate update) {
  raid::AssembleOptions assemble = {
      .uuid = options.shape.uuid, .run_degraded = options.run || options.force};
  for (const std::string& name : options.devices) {
    CO_ASSIGN_OR_RETURN(assemble.devices.emplace_back(),
                        co_await OpenUnused(loop, options, name));
  }
  co_return co_await UpdateSuperblocks(loop, std::move(assemble),
                                       std::move(update), options.force);
}

}  // namespace

absl::StatusOr<Command> PrepareUpdate(Command command) {
  if (command.update.empty()) return command;
  RETURN_IF_ERROR(KindOf(command.update).status());
  if (command.server.read_only)
    return absl::InvalidArgumentError(
        "--update writes to the devices, so it does not go with --readonly");
  raid::CreateOptions& shape = command.server.shape;
  if (command.update == "uuid")
    command.new_uuid = std::exchange(shape.uuid, std::nullopt);
  if (command.update == "name")
    command.new_name = std::exchange(shape.name, "");
  if (command.new_uuid && command.scan && command.operands.size() != 1)
    return absl::InvalidArgumentError("a new --uuid is for one array; name it");
  RETURN_IF_ERROR(SuperblockName(command, command.new_name, "").status());
  return command;
}

absl::Status ApplyUpdate(const Command& command, ServerOptions& options) {
  if (command.update.empty()) return absl::OkStatus();
  if (options.mode != StartMode::kAssemble)
    return absl::FailedPreconditionError(
        options.name + " is a plain volume, and has no superblocks to update");
  if (Call::Connect(options.name).ok())
    return absl::AlreadyExistsError(options.name +
                                    " is already running; --stop it first");
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  SuperblockUpdate update = {.kind = *KindOf(command.update)};
  update.rename = [&](const std::string& old) {
    return *SuperblockName(command,
                           command.update == "name"
                               ? command.new_name
                               : std::string(WithoutHost(old)),
                           options.name);
  };
  if (update.kind == Kind::kUuid) {
    std::ranges::generate(update.uuid,
                          [&] { return static_cast<uint8_t>(loop->Random()); });
    update.uuid = command.new_uuid.value_or(update.uuid);
    RETURN_IF_ERROR(CheckUnclaimed(
        {{.kind = Claim::Kind::kArray, .id = raid::FormatUuid(update.uuid)}}));
  }
  RETURN_IF_ERROR(AsFailure(loop->Run(Update(*loop, options, update))));
  if (update.kind != Kind::kUuid) return absl::OkStatus();
  // So that the assembly passes over a failed device, which has the old one.
  options.shape.uuid = update.uuid;
  if (!options.quiet) {
    Say(absl::StrCat(options.name, " now has the UUID ",
                     raid::FormatUuid(update.uuid),
                     "; change it in any configuration file too. A device that "
                     "is failed or missing keeps the old one, and can only "
                     "come back by --force --add"));
  }
  return absl::OkStatus();
}

}  // namespace nbdraid::tools
