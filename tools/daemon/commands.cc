#include "tools/daemon/commands.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "control/md_words.h"
#include "control/table.h"
#include "io/status_macros.h"
#include "tools/daemon/manage.h"
#include "tools/daemon/report.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

using control::Reply;
using control::Snapshot;
using control::Words;

Reply Get(const Snapshot& snapshot, const Words& names) {
  Words values;
  for (const std::string& name : names) {
    ASSIGN_OR_RETURN(const control::Entry entry,
                     control::FindEntry(snapshot, name));
    values.push_back(entry.Show());
  }
  return values;
}

Words List(const Snapshot& snapshot) {
  Words words;
  for (const control::Entry& entry : control::ListEntries(snapshot)) {
    words.insert(words.end(), {entry.path, entry.Show()});
  }
  return words;
}

Words Detail(const Served& served, const Snapshot& snapshot,
             const std::string& format) {
  const auto render = format == "json"     ? DetailJson
                      : format == "export" ? DetailExport
                      : format == "brief"  ? DetailConfig
                                           : DetailText;
  const raid::ArrayStatus& array = snapshot.array;
  const bool wounded = array.degraded > 0 || array.journal.failed ||
                       array.journal.mirror_lost || array.bad_rows > 0 ||
                       control::LostBytes(array) > 0;
  const bool down = array.failed || array.journal.halted;
  return {render(served, snapshot), down ? "2" : wounded ? "1" : "0"};
}

Words Progress(const Served& served, const raid::ArrayStatus& array) {
  if (served.stopping) {
    return {absl::StrCat(
        "stopping: ",
        BinarySize(array.journal.dirty_bytes + array.journal.replay_bytes),
        " still to write to the members")};
  }
  if (control::IsSyncing(array.sync)) return {SyncLine(array.sync)};
  return {};
}

io::Task<Words> Detached(const Served& served, const raid::ArrayStatus& array) {
  Words names;
  for (const raid::DeviceStatus& device : array.devices) {
    if (co_await served.opener.IsDetached(device.name))
      names.push_back(device.name);
  }
  co_return names;
}

}  // namespace

io::Task<Reply> RunCommand(const Served& served, Words request) {
  const std::string& command = request.front();
  const Words arguments(request.begin() + 1, request.end());
  if (command == "set" || command == "save") {
    CO_ASSIGN_OR_RETURN(auto assignments, control::ParseAssignments(arguments));
    CO_RETURN_IF_ERROR(co_await (
        command == "set" ? served.controller.Set(std::move(assignments))
                         : served.controller.Save(std::move(assignments))));
    co_return Words{};
  }
  if (command == "forget") {
    CO_RETURN_IF_ERROR(co_await served.controller.Forget(arguments));
    co_return Words{};
  }
  if (command == "manage" && arguments.size() >= 3) {
    const ManageRequest manage = {arguments[0], arguments[1], arguments[2],
                                  arguments.size() > 3};
    co_return co_await Manage(served, manage);
  }
  const Snapshot snapshot = served.controller.TakeSnapshot();
  if (command == "detached")
    co_return co_await Detached(served, snapshot.array);
  if (command == "opened") co_return served.opener.Names();
  if (command == "get") co_return Get(snapshot, arguments);
  if (command == "list") co_return List(snapshot);
  if (command == "detail" && arguments.size() == 1)
    co_return Detail(served, snapshot, arguments[0]);
  if (command == "status") co_return Words{StatusText(snapshot)};
  if (command == "progress") co_return Progress(served, snapshot.array);
  co_return absl::UnimplementedError(
      absl::StrCat("the server does not know the request '", command,
                   "'; it may be of another version"));
}

}  // namespace nbdraid::tools
