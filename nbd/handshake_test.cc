#include <fstream>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "nbd/testing/messages.h"
#include "nbd/testing/server_fixture.h"

namespace nbdraid::nbd {
namespace {

using HandshakeTest = ServerFixture;

Data DataOf(const Encoder& message) {
  return {message.bytes().begin(), message.bytes().end()};
}

TEST_F(HandshakeTest, InfoGivesSizeFlagsBlockSizesAndName) {
  const auto answers = Greeted().Ask(
      Option::kInfo,
      Encoder().PutString("").Put(uint16_t{2}, Info{99}, Info::kName));
  ASSERT_EQ(answers.size(), 4);
  EXPECT_EQ(answers[0].data,
            DataOf(Encoder().Put(Info::kExport, kDiskBytes, uint16_t{0xd6d})));
  EXPECT_EQ(answers[1].data,
            DataOf(Encoder().Put(Info::kBlockSize, 1U, 65536U, 33554432U)));
  EXPECT_EQ(answers[2].data, DataOf(Encoder().Put(Info::kName).Append("disk")));
}

TEST_F(HandshakeTest, ListLeavesOutTheEmptyAlias) {
  const auto answers = Greeted().Ask(Option::kList);
  ASSERT_EQ(answers.size(), 2);
  EXPECT_EQ(answers[0].data, DataOf(Encoder().PutString("disk")));
}

TEST_F(HandshakeTest, ExportNamePadsOnlyForClientsThatExpectIt) {
  for (const bool padded : {false, true}) {
    TestClient client = Connect();
    client.Greet(padded ? 0 : kFixedNewstyle | kNoZeroes);
    client.Send(OptionMessage(Option::kExportName, Encoder().Append("disk")));
    EXPECT_EQ(Decoder(client.Receive(padded ? 134 : 10)).Get<uint64_t>(),
              kDiskBytes);
    EXPECT_EQ(client.Call(Command::kRead, 0, 3).data, Data(3));
  }
}

TEST_F(HandshakeTest, GoesOnAfterEveryRefusal) {
  TestClient client = Greeted();
  const Encoder junk = Encoder().Append("junk");
  EXPECT_EQ(client.Verdict(Option{77}, junk), OptionReply::kUnsupported);
  EXPECT_EQ(client.Verdict(Option::kStartTls), OptionReply::kPolicy);
  EXPECT_EQ(client.Verdict(Option::kGo, ExportChoice("other")),
            OptionReply::kUnknownExport);
  EXPECT_EQ(client.Verdict(Option::kGo, ExportChoice(std::string(5000, 'x'))),
            OptionReply::kTooBig);
  EXPECT_EQ(client.Verdict(Option::kList, Encoder().Append(Data(100'000))),
            OptionReply::kTooBig);
  EXPECT_EQ(client.Verdict(Option::kSetMetaContext,
                           ContextQuery("", kAllocationContext)),
            OptionReply::kInvalid);
  for (const Option option :
       {Option::kList, Option::kGo, Option::kStructuredReply,
        Option::kListMetaContext}) {
    EXPECT_EQ(client.Verdict(option, junk), OptionReply::kInvalid);
  }
  EXPECT_EQ(client.Verdict(Option::kGo, ExportChoice("")), OptionReply::kAck);
}

TEST_F(HandshakeTest, HangsUpWhereNoReplyIsPossible) {
  for (const Encoder& message :
       {OptionMessage(Option::kExportName, Encoder().Append("other")),
        Encoder().Append(Data(16))}) {
    TestClient client = Greeted();
    const absl::Time start = loop_.Now();
    client.Send(message);
    EXPECT_TRUE(client.HungUp());
    EXPECT_EQ(loop_.Now(), start);
  }
  TestClient client = Connect();
  client.Greet(1 << 7);
  EXPECT_TRUE(client.HungUp());
}

TEST_F(HandshakeTest, RefusesAHugeOptionWithoutWaitingForIt) {
  TestClient client = Greeted();
  client.Send(Encoder().Put(kOptionMagic, Option::kGo, ~0U));
  EXPECT_EQ(client.NextOptionAnswer().type, OptionReply::kTooBig);
  EXPECT_TRUE(client.HungUp());
}

TEST_F(HandshakeTest, AcknowledgesAbort) {
  TestClient client = Greeted();
  EXPECT_EQ(client.Verdict(Option::kAbort), OptionReply::kAck);
  EXPECT_TRUE(client.HungUp());
}

TEST_F(HandshakeTest, WildcardsListContextsButDoNotSelectThem) {
  TestClient client = Greeted();
  client.Ask(Option::kStructuredReply);
  EXPECT_EQ(
      client.Ask(Option::kListMetaContext, Encoder().PutString("").Put(0U))
          .size(),
      2);
  EXPECT_EQ(
      client.Ask(Option::kListMetaContext, ContextQuery("", "base:")).size(),
      2);
  EXPECT_EQ(
      client.Ask(Option::kListMetaContext, ContextQuery("", "qemu:")).size(),
      1);
  EXPECT_EQ(
      client.Ask(Option::kSetMetaContext, ContextQuery("", kAllocationContext))
          .size(),
      2);
  EXPECT_EQ(
      client.Ask(Option::kSetMetaContext, ContextQuery("", "base:")).size(), 1);
  client.Ask(Option::kGo, ExportChoice(""));
  EXPECT_EQ(client.Call(Command::kBlockStatus, 0, 512).error, Error::kInvalid);
}

TEST_F(HandshakeTest, TellsNothingInTheClearWhenTlsIsSetUp) {
  const std::string path = testing::TempDir() + "keys.psk";
  std::ofstream(path) << "user:00112233\n";
  Restart({.tls = TlsCredentials::FromPskFile(path).value()});
  TestClient client = Greeted();
  for (const Option option :
       {Option::kList, Option::kGo, Option::kStructuredReply, Option{77}}) {
    EXPECT_EQ(client.Verdict(option, ExportChoice("")),
              OptionReply::kTlsRequired);
  }
  client.Send(OptionMessage(Option::kExportName));
  EXPECT_TRUE(client.HungUp());
}

TEST_F(HandshakeTest, HasATimeLimitThatAttachedClientsDoNot) {
  TestClient attached = Attach();
  const absl::Time start = loop_.Now();
  EXPECT_TRUE(Greeted().HungUp());
  EXPECT_EQ(loop_.Now() - start, absl::Seconds(10));
  Pass(absl::Hours(1));
  EXPECT_EQ(attached.Call(Command::kFlush, 0, 0).error, Error::kNone);
}

TEST_F(HandshakeTest, AtTheLimitIdlersMakeWayAndAttachedClientsDoNot) {
  Restart({.max_connections = 2});
  const absl::Time start = loop_.Now();
  const TestClient first = Attach();
  TestClient idler = Greeted();
  const TestClient second = Attach();
  EXPECT_TRUE(idler.HungUp());
  EXPECT_TRUE(Connect().HungUp());
  EXPECT_EQ(loop_.Now(), start);
  EXPECT_EQ(server_->clients(), 2);
}

}  // namespace

}  // namespace nbdraid::nbd
