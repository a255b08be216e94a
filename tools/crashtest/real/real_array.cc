#include "tools/crashtest/real/real_array.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "io/system/open_device.h"
#include "io/system/socket.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;

constexpr absl::Duration kPatience = absl::Seconds(120);

std::string Uri(const std::string& name, const std::string& socket) {
  std::string uri = absl::StrCat("nbd+unix:///", name, "?socket=");
  for (const unsigned char letter : socket) {
    if (absl::ascii_isalnum(letter) || letter == '/' || letter == '.' ||
        letter == '-') {
      uri += static_cast<char>(letter);
    } else {
      absl::StrAppendFormat(&uri, "%%%02X", letter);
    }
  }
  return uri;
}

}  // namespace

std::string RealArray::Attach(io::SimulatedDisk& disk) {
  disks_.push_back(server_run_.Attach(disk));
  return Uri(disk.info().name, disks_socket());
}

Task<io::BlockDevice*> RealArray::Start(std::vector<std::string> arguments) {
  nbd::Exports exports;
  for (const auto& disk : disks_) exports[disk->info().name] = disk.get();
  disk_server_ = std::make_unique<nbd::Server>(loop_, std::move(exports));
  absl::StatusOr<std::unique_ptr<io::Listener>> listener =
      io::ListenUnix(loop_, disks_socket());
  if (!listener.ok()) {
    report_.Fail("%s", listener.status().message());
    co_return nullptr;
  }
  disk_server_->Listen(*std::move(listener));

  arguments.insert(arguments.begin(), {scratch_.nbdraid, "--foreground"});
  report_.Trace("%s", absl::StrJoin(arguments, " "));
  server_ = std::make_unique<Process>(arguments);
  server_run_.OnCut([this] { server_->Kill(); });
  co_await Connect(*server_);
  co_return server_run_.on() ? device_.get() : nullptr;
}

Task<> RealArray::Connect(Process& server) {
  const std::string socket =
      absl::StrCat(scratch_.directory, "/", kArrayName, "/nbd.sock");
  const absl::Time deadline = loop_.Now() + kPatience;
  // For a moment, the socket of a server that was killed still takes calls.
  while (server_run_.on()) {
    auto device = co_await io::OpenDevice(loop_, Uri(kArrayName, socket),
                                          {.timeout = kPatience});
    if (device.ok()) {
      device_ = *std::move(device);
      co_return;
    }
    if (server_run_.on() && (server.exit_status() || loop_.Now() > deadline)) {
      report_.Fail("the array does not start: %s", server.output());
    }
    co_await loop_.Sleep(absl::Milliseconds(5));
  }
}

Task<std::optional<std::string>> RealArray::Command(
    std::vector<std::string> arguments) {
  if (!server_run_.on()) co_return std::nullopt;
  arguments.insert(arguments.begin(), scratch_.nbdraid);
  const std::string text = absl::StrJoin(arguments, " ");
  report_.Trace("%s", text);
  Process command(arguments);
  const int status = co_await command.Wait(loop_);
  if (!server_run_.on()) co_return std::nullopt;
  if (status == 0) co_return command.output();
  report_.Fail("%s exited with %d: %s", text, status, command.output());
  co_return std::nullopt;
}

Task<bool> RealArray::Stop() {
  device_.reset();
  // The command waits for the server to be gone, so that is reaped meanwhile.
  io::TaskGroup reaper(loop_);
  reaper.Spawn(AwaitExit());
  const bool stopped = (co_await Command({"--stop", kArrayName})).has_value();
  if (!stopped) server_->Kill();
  (co_await reaper.Join()).IgnoreError();
  co_return (stopped && server_run_.on());
}

Task<> RealArray::AwaitExit() {
  const int status = co_await server_->Wait(loop_);
  if (status != 0 && server_run_.on())
    report_.Fail("the server exited with %d: %s", status, server_->output());
}

Task<> RealArray::Finish() {
  server_run_.Cut();
  if (server_ != nullptr) {
    server_->Kill();
    co_await server_->Wait(loop_);
    report_.Trace("%s", server_->output());
  }
  device_.reset();
  co_await disk_server_->Shutdown();
}

}  // namespace nbdraid::crashtest
