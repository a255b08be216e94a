#include "tools/daemon/manage.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "attach/device_node.h"
#include "control/table.h"
#include "control/values.h"
#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/format/undo_log.h"
#include "tools/daemon/contents.h"
#include "tools/daemon/report.h"
#include "tools/daemon/startup.h"
#include "tools/launch/claims.h"

namespace nbdraid::tools {
namespace {

using control::Reply;
using control::Words;
using raid::DeviceRole;
using raid::DeviceStatus;

// The name that the server has for the device, if it holds it.
io::Task<std::optional<std::string>> HeldName(const Served& served,
                                              std::string name) {
  const control::Snapshot now = served.controller.TakeSnapshot();
  std::vector<std::string> held;
  for (const DeviceStatus& device : now.array.devices) {
    if (control::ShortName(now.array, device) == name) co_return device.name;
    held.push_back(device.name);
  }
  if (now.cache.attached()) held.push_back(now.cache.device);
  co_return co_await served.opener.Find(std::move(name), std::move(held));
}

io::Task<absl::StatusOr<DeviceStatus>> FindDevice(const Served& served,
                                                  std::string name) {
  const std::optional<std::string> held = co_await HeldName(served, name);
  for (const DeviceStatus& device : served.stack.array().Status().devices) {
    if (device.name == held) co_return device;
  }
  if (held) {
    co_return absl::InvalidArgumentError(absl::StrCat(
        name, " is the cache; it can be taken out with --remove at any time"));
  }
  co_return absl::NotFoundError(absl::StrCat(name, " is not part of ",
                                             served.options.name,
                                             "; --detail lists its devices"));
}

io::Task<Reply> Fail(const Served& served, std::string name) {
  CO_ASSIGN_OR_RETURN(const DeviceStatus device,
                      co_await FindDevice(served, name));
  CO_RETURN_IF_ERROR(co_await served.stack.array().Fail(device.number));
  co_return Words{
      absl::StrCat("set ", device.name, " faulty in ", served.options.name)};
}

io::Task<Reply> Remove(const Served& served, std::string name) {
  std::optional<std::string> held = co_await HeldName(served, name);
  if (held == served.stack.cache().Status().device) {
    CO_RETURN_IF_ERROR(co_await served.stack.cache().Detach());
  } else {
    CO_ASSIGN_OR_RETURN(const DeviceStatus device,
                        co_await FindDevice(served, name));
    CO_RETURN_IF_ERROR(co_await served.stack.array().Remove(device.number));
    held = device.name;
  }
  co_return Words{
      absl::StrCat("hot removed ", *held, " from ", served.options.name)};
}

io::Task<Reply> Replace(const Served& served, const ManageRequest& request) {
  CO_ASSIGN_OR_RETURN(const DeviceStatus old,
                      co_await FindDevice(served, request.device));
  Words lines = {absl::StrCat("Marked ", old.name, " (device ",
                              old.slot.value_or(-1), " in ",
                              served.options.name, ") for replacement")};
  std::optional<int> number;
  if (!request.argument.empty()) {
    if (!co_await HeldName(served, request.argument)) {
      co_return absl::NotFoundError(
          absl::StrCat(request.argument, " is not a spare of ",
                       served.options.name, "; --add it first"));
    }
    CO_ASSIGN_OR_RETURN(const DeviceStatus spare,
                        co_await FindDevice(served, request.argument));
    number = spare.number;
    lines.push_back(
        absl::StrCat("Marked ", spare.name, " in ", served.options.name,
                     " as replacement for device ", old.slot.value_or(-1)));
  }
  CO_RETURN_IF_ERROR(co_await served.stack.array().Replace(old.number, number));
  co_return lines;
}

io::Task<absl::StatusOr<raid::DevicePtr>> OpenNew(const Served& served,
                                                  std::string name) {
  if (co_await HeldName(served, name)) {
    co_return absl::FailedPreconditionError(
        absl::StrCat(name, " is already in use by ", served.options.name,
                     "; if it has failed, --remove it first"));
  }
  if (absl::StrContains(name, served.socket)) {
    co_return absl::InvalidArgumentError(absl::StrCat(
        name, " is the export of ", served.options.name, " itself"));
  }
  bool on_itself = false;
  co_await served.loop.Offload([&] {
    on_itself = served.attached && attach::IsOn(name, *served.attached);
  });
  if (on_itself) {
    co_return absl::InvalidArgumentError(
        absl::StrCat(name, " is stored on ", served.options.name, " itself"));
  }
  CO_ASSIGN_OR_RETURN(const auto devices,
                      co_await served.opener.OpenAll({name}));
  co_return devices.front();
}

// Whether nothing is lost by giving the device this new job.
io::Task<bool> IsExpendable(const Served& served, const ManageRequest& request,
                            raid::DevicePtr device, const Contents& contents) {
  if (contents.description.empty()) co_return true;
  if (!contents.superblock) co_return false;
  const raid::Superblock& superblock = *contents.superblock;
  if (superblock.has(raid::kFeatureVolumeJournal)) {
    const auto log =
        co_await raid::ExamineJournal(served.loop, std::move(device));
    co_return log.ok() && !log->damaged_tail && log->data_only_rows == 0 &&
        log->rows_with_parity == 0;
  }
  const raid::ArrayStatus array = served.stack.array().Status();
  if (superblock.array_uuid != array.uuid) co_return false;
  // A former member may be what a degraded array needs to be rescued.
  co_return request.operation == "add" || request.operation == "add-spare" ||
      array.degraded == 0 || superblock.role() >= raid::kRoleJournal;
}

// Refuses a device that is in use, which no force allows.
io::Task<absl::StatusOr<Contents>> InspectNew(const Served& served,
                                              io::BlockDevice& device) {
  CO_ASSIGN_OR_RETURN(Contents contents, co_await FindContents(device));
  CO_RETURN_IF_ERROR(CheckUnclaimed(contents.claims));
  CO_RETURN_IF_ERROR(co_await served.stack.CheckNotHeld(device));
  co_return contents;
}

// The array erases the superblocks that it knows where to find.
io::Task<absl::Status> EraseSignatures(io::BlockDevice& device,
                                       const raid::DevicePast& past,
                                       raid::UndoLog& undo) {
  for (const raid::Signature& signature : past.signatures)
    CO_RETURN_IF_ERROR(co_await undo.Erase(device, signature.magic));
  for (const raid::FoundSuperblock& one : past.superblocks) {
    if (one.displaced)
      CO_RETURN_IF_ERROR(co_await undo.Erase(device, one.place));
  }
  co_return absl::OkStatus();
}

io::Task<Reply> AddAsNew(const Served& served, const ManageRequest& request,
                         raid::DevicePtr device) {
  if (request.operation == "add-journal") {
    CO_RETURN_IF_ERROR(co_await served.stack.AddJournal(device));
    co_return Words{absl::StrCat("added ", request.device, " as a journal")};
  }
  if (request.operation == "add-cache") {
    const uint64_t bucket = control::ParseNumber(request.argument)
                                .value_or(cache::kDefaultBucketBytes);
    CO_RETURN_IF_ERROR(co_await served.stack.AddCache(device, bucket));
    co_return Words{absl::StrCat("added ", request.device, " as the cache")};
  }
  CO_RETURN_IF_ERROR(co_await served.stack.array().Add(device));
  co_return Words{absl::StrCat("added ", request.device)};
}

io::Task<Reply> Add(const Served& served, const ManageRequest& request) {
  CO_ASSIGN_OR_RETURN(const raid::DevicePtr device,
                      co_await OpenNew(served, request.device));
  CO_ASSIGN_OR_RETURN(const Contents contents,
                      co_await InspectNew(served, *device));
  if (!request.force) {
    CO_RETURN_IF_ERROR(contents.doubt);
    if (!co_await IsExpendable(served, request, device, contents)) {
      co_return absl::FailedPreconditionError(
          absl::StrCat(request.device, " ", contents.description,
                       "; give --force to overwrite it"));
    }
  }
  // As in mdadm, a former member gets its old place if it can. An I/O error is
  // no reason to overwrite it.
  if (request.operation == "add" && contents.superblock) {
    const absl::Status status = co_await served.stack.array().ReAdd(device);
    if (status.ok()) co_return Words{absl::StrCat("re-added ", request.device)};
    if (!absl::IsInvalidArgument(status) && !absl::IsFailedPrecondition(status))
      co_return status;
  }
  raid::UndoLog undo;
  const absl::Status erased =
      co_await EraseSignatures(*device, contents.past, undo);
  Reply reply =
      erased.ok() ? co_await AddAsNew(served, request, device) : Reply(erased);
  if (!reply.ok() && !co_await HeldName(served, request.device))
    co_await undo.Restore();
  co_return reply;
}

io::Task<Reply> ReAdd(const Served& served, std::string name) {
  CO_ASSIGN_OR_RETURN(const raid::DevicePtr device,
                      co_await OpenNew(served, name));
  CO_RETURN_IF_ERROR((co_await InspectNew(served, *device)).status());
  CO_RETURN_IF_ERROR(co_await served.stack.array().ReAdd(device));
  co_return Words{absl::StrCat("re-added ", name)};
}

io::Task<Reply> ForEachFaulty(const Served& served, bool re_add) {
  Words lines;
  for (const DeviceStatus& device : served.stack.array().Status().devices) {
    if (device.role != DeviceRole::kFaulty) continue;
    CO_ASSIGN_OR_RETURN(Words done, co_await Remove(served, device.name));
    if (re_add) {
      CO_ASSIGN_OR_RETURN(done, co_await ReAdd(served, device.name));
    }
    lines.push_back(done.front());
  }
  co_return lines;
}

io::Task<Reply> Dispatch(const Served& served, const ManageRequest& request) {
  const std::string& operation = request.operation;
  if (operation == "fail") return Fail(served, request.device);
  if (operation == "replace") return Replace(served, request);
  if (absl::StartsWith(operation, "add")) return Add(served, request);
  if (operation != "remove" && operation != "re-add") {
    return io::Ready(Reply(absl::UnimplementedError(
        absl::StrCat("the server does not know --", operation))));
  }
  if (request.device == "failed")
    return ForEachFaulty(served, operation == "re-add");
  return operation == "remove" ? Remove(served, request.device)
                               : ReAdd(served, request.device);
}

}  // namespace

io::Task<Reply> Manage(const Served& served, const ManageRequest& request) {
  // A stop or another command may be waiting for the very device to be failed.
  io::Semaphore::Permit change;
  if (request.operation != "fail") {
    CO_ASSIGN_OR_RETURN(change, co_await served.controller.BeginChange());
  }
  const bool adds = absl::StrContains(request.operation, "add");
  if (adds) served.succession.Expect(request.device);
  const uint32_t sector = SectorBytes(served);
  const Reply reply = co_await Dispatch(served, request);
  if (adds) served.succession.StopExpecting(request.device);
  served.succession.Refresh();
  UpdateClaims(served.options.name, served.stack);
  CO_ASSIGN_OR_RETURN(Words lines, reply);
  if (const uint32_t now = SectorBytes(served); now != sector) {
    lines.push_back(absl::StrCat(
        "warning: Linux and --attach will now give ", served.options.name,
        " sectors of ", now, " bytes instead of ", sector,
        "; if what is on it needs the old size, attach it with nbd-client -b ",
        sector));
  }
  for (const std::string& line : lines) LOG(INFO) << line;
  co_return lines;
}

}  // namespace nbdraid::tools
