#include "nbd/testing/fuzz_session.h"

#include <array>
#include <vector>

#include "glog/logging.h"
#include "io/simulated_loop.h"
#include "io/sync.h"
#include "nbd/server.h"
#include "nbd/testing/memory_stream.h"
#include "nbd/testing/messages.h"

namespace nbdraid::nbd {
namespace {

Encoder Handshake(bool structured) {
  Encoder bytes = ClientFlags();
  if (structured) {
    bytes.Append(OptionMessage(Option::kStructuredReply).bytes());
    bytes.Append(OptionMessage(Option::kSetMetaContext,
                               ContextQuery("", kAllocationContext))
                     .bytes());
  }
  return bytes.Append(OptionMessage(Option::kExportName).bytes());
}

io::Task<> ReadToEnd(io::Stream& stream) {
  const io::Buffer sink(kFuzzDiskBytes);
  while ((co_await stream.Receive(sink.bytes())).ok()) {
  }
}

void CheckStillServes(io::Loop& loop, Server& server) {
  auto [client, far] = ConnectInMemory(loop, io::kPageSize);
  server.Serve(std::move(far));
  const Encoder script =
      Handshake(false).Append(RequestMessage(Command::kRead, 0, 0).bytes());
  CHECK(loop.Run(client->SendAll(script.bytes())).ok());
  std::array<std::byte, 18 + 10 + 16> answers{};
  CHECK(loop.Run(client->ReceiveAll(answers)).ok());
  CHECK_EQ(Decoder(std::span(answers).last(16)).Get<uint32_t>(),
           kSimpleReplyMagic);
}

}  // namespace

io::MemoryDevice::Traffic FuzzSession(io::ConstBytes input) {
  if (input.empty()) return {};
  FLAGS_minloglevel = google::GLOG_FATAL;
  const auto has = [mode = std::to_integer<uint8_t>(input[0])](uint8_t flag) {
    return (mode & flag) != 0;
  };
  io::SimulatedLoop loop(input.size());
  io::MemoryDevice disk(
      loop, {.size = kFuzzDiskBytes, .read_only = has(kFuzzReadOnly)});
  if (has(kFuzzFailingDisk)) {
    disk.FailReads(absl::DataLossError("bad sector"));
    disk.FailWrites(absl::ResourceExhaustedError("full"));
  }
  Server server(loop, {{"", &disk}, {"a", &disk}});
  auto [client, far] =
      ConnectInMemory(loop, has(kFuzzNarrowSocket) ? 101 : io::kMiB);
  server.Serve(std::move(far));

  Encoder script =
      has(kFuzzAttached) ? Handshake(has(kFuzzStructured)) : Encoder();
  io::TaskGroup tasks(loop);
  tasks.Spawn(client->SendAll(script.Append(input.subspan(1)).bytes()));
  if (!has(kFuzzDeaf)) tasks.Spawn(ReadToEnd(*client));
  loop.Run(loop.Sleep(absl::Milliseconds(120)));
  CheckStillServes(loop, server);
  loop.Run(server.Shutdown());
  loop.Run(tasks.Join()).IgnoreError();
  CHECK(!has(kFuzzReadOnly) || disk.traffic().writes == 0);
  return disk.traffic();
}

}  // namespace nbdraid::nbd
