#include "tools/daemon/resumption.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "io/system/spawn.h"
#include "raid/start.h"
#include "tools/daemon/roles.h"
#include "tools/launch/claims.h"

namespace nbdraid::tools {
namespace {

using raid::DevicePtr;

// A device is in use until the dead server's last request to it has ended.
constexpr absl::Duration kInUsePatience = absl::Seconds(30);
constexpr absl::Duration kErrorPatience = absl::Seconds(2);
constexpr absl::Duration kOpenInterval = absl::Milliseconds(100);

std::string IdentityOf(Stack& stack) {
  return stack.volume_identity().value_or(
      raid::FormatUuid(stack.array().Status().uuid));
}

std::vector<std::string> PresentDevices(const ServerOptions& options,
                                        const control::Snapshot& now) {
  std::vector<std::string> devices;
  if (options.mode == StartMode::kBuild) devices = {options.devices.front()};
  // An array that is down may start again with what it has failed.
  // So may one whose only journal has failed, and is still being drained.
  const bool draining_failed_journal =
      now.array.journal.size_bytes > 0 &&
      std::ranges::count(now.array.devices, raid::DeviceRole::kJournal,
                         &raid::DeviceStatus::role) == 0;
  const bool down =
      now.array.failed || now.array.journal.halted || draining_failed_journal;
  for (const raid::DeviceStatus& device : now.array.devices) {
    if ((down || device.role != raid::DeviceRole::kFaulty) &&
        std::ranges::count(devices, device.name) == 0) {
      devices.push_back(device.name);
    }
  }
  if (now.cache.working()) devices.push_back(now.cache.device);
  return devices;
}

io::Task<absl::StatusOr<DevicePtr>> Reopen(io::Loop& loop, DeviceOpener& opener,
                                           std::string name, bool read_only,
                                           absl::Time begun) {
  while (true) {
    const auto opened = co_await opener.OpenAll({name}, read_only);
    if (opened.ok()) {
      // The client's next flush covers what the last server answered, and the
      // array knows nothing of those writes.
      if (!read_only) CO_RETURN_IF_ERROR(co_await opened->front()->Flush());
      co_return opened->front();
    }
    const bool in_use = absl::IsFailedPrecondition(opened.status());
    if (loop.Now() > begun + (in_use ? kInUsePatience : kErrorPatience))
      co_return opened.status();
    co_await loop.Sleep(kOpenInterval);
  }
}

// False for one that was still being added.
io::Task<bool> IsJournalOrCache(io::BlockDevice& device) {
  const auto found = co_await raid::FindSuperblocks(device);
  if (!found.ok()) co_return false;
  co_return !(co_await ClaimsOf(device, *found)).value_or(Claims()).empty();
}

}  // namespace

Handover DescribeArray(const ServerOptions& options, Stack& stack,
                       const control::Controller& controller) {
  const control::Snapshot now = controller.TakeSnapshot();
  Handover handover = {.devices = options.devices,
                       .identity = IdentityOf(stack),
                       .size = stack.array().info().size};
  ServerOptions next = options;
  // A trial has written nothing that could be assembled.
  if (options.mode != StartMode::kCreate || !options.read_only) {
    if (options.mode == StartMode::kCreate) next.mode = StartMode::kAssemble;
    handover.devices = PresentDevices(options, now);
  }
  if (next.mode != StartMode::kBuild) next.shape.uuid = now.array.uuid;
  next.devices.clear();
  next.run = true;
  next.attach = false;
  next.driver.reset();
  next.read_only = options.read_only && now.array.read_only;
  // A forced start that wrote nothing has not recorded what it gave up.
  next.force = options.force && next.read_only;

  next.settings.clear();
  for (const auto& [name, value] : controller.Settings(/*transient=*/true))
    next.settings.push_back(absl::StrCat(name, "=", value));
  if (now.array.sync.action == raid::SyncAction::kFrozen)
    next.settings.emplace_back("sync_action=frozen");
  if (now.array.read_only && !next.read_only)
    next.settings.emplace_back("array_state=readonly");
  handover.flags = ToArguments(next);
  std::erase(handover.flags, "--");
  return handover;
}

absl::Status CheckRestartable(const raid::ArrayStatus& array,
                              const Handover& handover,
                              const std::string& program) {
  if (array.failed || array.journal.halted || !array.journal.lost.empty() ||
      (array.degraded > 0 && array.sync.resync_pending)) {
    return absl::FailedPreconditionError(
        "it might not start again without --force; see --detail");
  }
  for (const std::string& device : handover.devices) {
    if (!io::IsNbdUri(device) && device != kMissingDevice &&
        access(device.c_str(), F_OK) != 0) {
      return absl::ErrnoToStatus(
          errno, absl::StrCat("the next server could not open ", device));
    }
  }
  if (!io::RunsWell(ProbeCommand(program))) {
    return absl::FailedPreconditionError(absl::StrCat(
        program, " does not run, or is too old to take an array over"));
  }
  return absl::OkStatus();
}

io::Task<absl::StatusOr<std::vector<DevicePtr>>> ReopenDevices(
    io::Loop& loop, const ServerOptions& options, DeviceOpener& opener) {
  const absl::Time begun = loop.Now();
  const bool volume = options.mode == StartMode::kBuild;
  std::vector<DevicePtr> devices;
  std::vector<std::string> seen;
  for (const std::string& name : options.devices) {
    if (co_await opener.Find(name, seen)) continue;
    seen.push_back(name);
    absl::StatusOr<DevicePtr> device =
        co_await Reopen(loop, opener, name, options.read_only, begun);
    if (volume && devices.empty()) {
      CO_ASSIGN_OR_RETURN(devices.emplace_back(), std::move(device));
    } else if (!device.ok()) {
      LOG(WARNING) << "going on without " << name << ": "
                   << device.status().message();
    } else if (!volume || co_await IsJournalOrCache(**device)) {
      devices.push_back(*std::move(device));
    }
  }
  co_return devices;
}

absl::Status CheckSameArray(const Handover& handover, Stack& stack) {
  if (IdentityOf(stack) == handover.identity &&
      stack.array().info().size == handover.size) {
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(
      "the devices no longer hold what the last server served");
}

}  // namespace nbdraid::tools
