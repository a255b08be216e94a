#include "nbd/testing/server_fixture.h"

#include <array>
#include <random>
#include <utility>

#include "glog/logging.h"
#include "io/little_endian.h"
#include "nbd/testing/memory_stream.h"
#include "nbd/testing/messages.h"

namespace nbdraid::nbd {

Data SeededData(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  Data data(io::RoundUp(size, sizeof(uint64_t)));
  for (size_t at = 0; at < size; at += sizeof(uint64_t))
    io::Store<uint64_t>(data, at, random());
  data.resize(size);
  return data;
}

void TestClient::Send(io::ConstBytes bytes) {
  CHECK(loop_->Run(stream_->SendAll(bytes)).ok());
}

Data TestClient::Receive(size_t size) {
  Data data(size);
  CHECK(loop_->Run(stream_->ReceiveAll(data)).ok());
  return data;
}

bool TestClient::HungUp() {
  std::array<std::byte, 1> byte{};
  return !loop_->Run(stream_->ReceiveAll(byte)).ok();
}

void TestClient::Greet(uint32_t flags) {
  const Data greeting = Receive(18);
  EXPECT_EQ(Decoder(greeting).GetText(18),
            std::string("NBDMAGICIHAVEOPT\0\3", 18));
  Send(ClientFlags(flags));
}

TestClient::OptionAnswer TestClient::NextOptionAnswer() {
  const Data header = Receive(20);
  Decoder fields(header);
  EXPECT_EQ(fields.Get<uint64_t>(), kOptionReplyMagic);
  fields.Get<Option>();
  return {.type = fields.Get<OptionReply>(),
          .data = Receive(fields.Get<uint32_t>())};
}

std::vector<TestClient::OptionAnswer> TestClient::Ask(Option option,
                                                      const Encoder& data) {
  Send(OptionMessage(option, data));
  std::vector<OptionAnswer> answers = {NextOptionAnswer()};
  while (answers.back().type > OptionReply::kAck &&
         answers.back().type < OptionReply::kUnsupported) {
    answers.push_back(NextOptionAnswer());
  }
  return answers;
}

TestClient::Answer TestClient::NextAnswer(size_t simple_data_size) {
  const Data header = Receive(16);
  Decoder fields(header);
  Answer answer;
  if (fields.Get<uint32_t>() == kSimpleReplyMagic) {
    answer = {.error = fields.Get<Error>()};
    answer.cookie = fields.Get<uint64_t>();
    if (answer.error == Error::kNone) answer.data = Receive(simple_data_size);
    return answer;
  }
  EXPECT_EQ(Decoder(header).Get<uint32_t>(), kStructuredReplyMagic);
  EXPECT_EQ(fields.Get<uint16_t>(), kLastChunk);
  const auto type = fields.Get<Chunk>();
  answer.cookie = fields.Get<uint64_t>();
  auto size = Decoder(Receive(4)).Get<uint32_t>();
  if (type == Chunk::kData) size -= Receive(sizeof(uint64_t)).size();
  answer.data = Receive(size);
  if (type == Chunk::kError) answer.error = Decoder(answer.data).Get<Error>();
  return answer;
}

TestClient::Answer TestClient::Call(Command command, uint64_t offset,
                                    uint32_t length, uint16_t flags) {
  Send(RequestMessage(command, offset, length, flags));
  return NextAnswer(command == Command::kRead ? length : 0);
}

Error TestClient::Write(uint64_t offset, const Data& data, uint16_t flags) {
  Send(RequestMessage(Command::kWrite, offset, data.size(), flags));
  Send(data);
  return NextAnswer().error;
}

void ServerFixture::Restart(ServerOptions options) {
  Shutdown();
  server_ = std::make_unique<Server>(
      loop_, Exports{{"disk", &disk_}, {"", &disk_}}, std::move(options));
}

Data ServerFixture::OnDisk(uint64_t offset, size_t size) const {
  Data data(size);
  disk_.Peek(offset, data);
  return data;
}

TestClient ServerFixture::Connect(size_t socket_bytes) {
  auto [near, far] = ConnectInMemory(loop_, socket_bytes);
  server_->Serve(std::move(far));
  return {loop_, std::move(near)};
}

TestClient ServerFixture::Greeted() {
  TestClient client = Connect();
  client.Greet();
  return client;
}

TestClient ServerFixture::Attach(bool structured) {
  TestClient client = Greeted();
  if (structured) {
    EXPECT_EQ(client.Verdict(Option::kStructuredReply), OptionReply::kAck);
    EXPECT_EQ(client.Verdict(Option::kSetMetaContext,
                             ContextQuery("disk", kAllocationContext)),
              OptionReply::kAck);
  }
  EXPECT_EQ(client.Verdict(Option::kGo, ExportChoice("disk")),
            OptionReply::kAck);
  return client;
}

}  // namespace nbdraid::nbd
