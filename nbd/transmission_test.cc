#include <algorithm>
#include <set>
#include <vector>

#include "gtest/gtest.h"
#include "io/sync.h"
#include "nbd/testing/messages.h"
#include "nbd/testing/server_fixture.h"

namespace nbdraid::nbd {
namespace {

using io::kMiB;

class CommandTest : public ServerFixture,
                    public testing::WithParamInterface<bool> {
 protected:
  TestClient client_ = Attach(/*structured=*/GetParam());
};

INSTANTIATE_TEST_SUITE_P(Structured, CommandTest, testing::Bool());

TEST_P(CommandTest, ReadsBackAnyOffsetAndLength) {
  for (const uint32_t length :
       {0U, 1U, 511U, 16'383U, 40'000U, kMaxPayloadBytes}) {
    const Data data = SeededData(length, length);
    EXPECT_EQ(client_.Write(kDiskBytes - length, data), Error::kNone);
    EXPECT_TRUE(OnDisk(kDiskBytes - length, length) == data);
    EXPECT_TRUE(
        client_.Call(Command::kRead, kDiskBytes - length, length).data == data);
  }
}

TEST_P(CommandTest, SurvivesEveryRefusal) {
  EXPECT_EQ(client_.Call(Command::kRead, kDiskBytes - 1, 2).error,
            Error::kInvalid);
  EXPECT_EQ(client_.Call(Command::kRead, ~uint64_t{0}, 2).error,
            Error::kInvalid);
  EXPECT_EQ(client_.Call(Command::kRead, 0, kMaxPayloadBytes + 1).error,
            Error::kInvalid);
  EXPECT_EQ(client_.Call(Command::kRead, 0, 1, kNoHole).error, Error::kInvalid);
  EXPECT_EQ(client_.Call(Command::kTrim, kDiskBytes, 1).error, Error::kInvalid);
  EXPECT_EQ(client_.Call(Command::kWriteZeroes, kDiskBytes, 1).error,
            Error::kNoSpace);
  EXPECT_EQ(client_.Call(Command{99}, 0, 1).error, Error::kInvalid);
  EXPECT_EQ(client_.Write(kDiskBytes - 1, Data(2)), Error::kNoSpace);
  EXPECT_EQ(client_.Write(~uint64_t{0}, Data(2)), Error::kInvalid);
  EXPECT_EQ(client_.Write(0, Data(kMaxPayloadBytes + 1)), Error::kInvalid);
  EXPECT_EQ(disk_.traffic().reads + disk_.traffic().writes, 0);
  EXPECT_EQ(client_.Call(Command::kRead, 0, 1).error, Error::kNone);
}

TEST_P(CommandTest, RefusesChangesOnceReadOnly) {
  disk_.shown.read_only = true;
  EXPECT_EQ(client_.Write(0, Data(1)), Error::kPermission);
  EXPECT_EQ(client_.Call(Command::kTrim, 0, 1).error, Error::kPermission);
  EXPECT_EQ(client_.Call(Command::kWriteZeroes, 0, 1).error,
            Error::kPermission);
  EXPECT_EQ(client_.Call(Command::kRead, 0, 1).error, Error::kNone);
}

TEST_P(CommandTest, PassesOnTheErrorsOfTheDevice) {
  disk_.FailReads(absl::DataLossError("bad sector"));
  disk_.FailWrites(absl::ResourceExhaustedError("full"));
  EXPECT_EQ(client_.Call(Command::kRead, 0, 512).error, Error::kIo);
  EXPECT_EQ(client_.Write(0, Data(512)), Error::kNoSpace);
  disk_.FailWrites(absl::UnavailableError("gone"));
  EXPECT_EQ(client_.Call(Command::kFlush, 0, 0).error, Error::kIo);
}

TEST_P(CommandTest, FlagsFlushAndCacheReachTheDevice) {
  client_.Write(0, Data(512));
  EXPECT_EQ(disk_.traffic().flushes, 0);
  client_.Write(0, Data(512), kFua);
  client_.Call(Command::kFlush, 0, 0);
  EXPECT_EQ(disk_.traffic().flushes, 2);
  client_.Call(Command::kWriteZeroes, 0, 4096, kFua | kNoHole | kFastZero);
  EXPECT_EQ(disk_.last_zero.durability, io::Durability::kDurable);
  EXPECT_FALSE(disk_.last_zero.may_deallocate);
  EXPECT_TRUE(disk_.last_zero.only_if_fast);
  EXPECT_EQ(client_.Call(Command::kCache, 0, 3 * kMiB + 1).error, Error::kNone);
  EXPECT_EQ(disk_.traffic().bytes_read, 3 * kMiB + 1);
}

TEST_P(CommandTest, ZeroesTheLongestRange) {
  const uint32_t longest = ~0U;
  const Data data = SeededData(2);
  disk_.Poke(longest, data);
  EXPECT_EQ(client_.Call(Command::kWriteZeroes, 1, longest).error,
            Error::kNone);
  EXPECT_EQ(OnDisk(longest, 2), (Data{std::byte{0}, data[1]}));
}

using TransmissionTest = ServerFixture;

TEST_F(TransmissionTest, ReportsExtents) {
  disk_.Poke(8192, SeededData(8192));
  TestClient client = Attach();
  const Encoder all = Encoder().Put(1U, 8192U, 3U, 8192U, 0U, ~0U - 16384, 3U);
  EXPECT_TRUE(std::ranges::equal(
      client.Call(Command::kBlockStatus, 0, ~0U).data, all.bytes()));
  EXPECT_TRUE(std::ranges::equal(
      client.Call(Command::kBlockStatus, 0, ~0U, kOneExtent).data,
      all.bytes().first(12)));
}

TEST_F(TransmissionTest,
       RunsRequestsSideBySideAndAnswersThemBeforeDisconnecting) {
  TestClient client = Attach();
  const absl::Time start = loop_.Now();
  Encoder burst;
  for (uint64_t cookie = 0; cookie < 1000; ++cookie)
    burst.Append(RequestMessage(Command::kRead, 0, 1, 0, cookie).bytes());
  client.Send(burst.Append(RequestMessage(Command::kDisconnect, 0, 0).bytes()));
  std::set<uint64_t> cookies;
  for (int i = 0; i < 1000; ++i) cookies.insert(client.NextAnswer().cookie);
  EXPECT_EQ(cookies.size(), 1000);
  EXPECT_TRUE(client.HungUp());
  EXPECT_LT(loop_.Now() - start, absl::Milliseconds(1));
}

TEST_F(TransmissionTest, ClientsThatStopReadingGiveWayAndLoseNothing) {
  const Data data = SeededData(8 * kMiB);
  disk_.Poke(3, data);
  std::vector<TestClient> stalled;
  for (int i = 0; i < 6; ++i) {
    TestClient& client = stalled.emplace_back(Attach(/*structured=*/false));
    for (uint64_t part = 0; part < 8; ++part) {
      client.Send(
          RequestMessage(Command::kRead, 3 + part * kMiB, kMiB, 0, part));
    }
  }
  const absl::Time start = loop_.Now();
  EXPECT_EQ(Attach().Call(Command::kRead, 0, 4 * kMiB).data.size(), 4 * kMiB);
  EXPECT_LT(loop_.Now() - start, absl::Milliseconds(200));
  for (TestClient& client : stalled) {
    for (int i = 0; i < 8; ++i) {
      const TestClient::Answer answer = client.NextAnswer(kMiB);
      EXPECT_TRUE(answer.data == OnDisk(3 + answer.cookie * kMiB, kMiB));
    }
  }
}

TEST_F(TransmissionTest, AClientThatStopsReadingIsNotReadFor) {
  TestClient client = Attach();
  for (int i = 0; i < 500; ++i)
    client.Send(RequestMessage(Command::kRead, 0, kMiB));
  Pass(absl::Seconds(5));
  EXPECT_EQ(disk_.traffic().bytes_read, 16 * kMiB);
}

TEST_F(TransmissionTest, AClientThatStallsInAWriteGivesWayAndLosesNothing) {
  const Data data = SeededData(20 * kMiB);
  TestClient slow = Attach();
  slow.Send(RequestMessage(Command::kWrite, 5, data.size()));
  slow.Send(std::span(data).first(10'000));
  const absl::Time start = loop_.Now();
  EXPECT_EQ(Attach().Call(Command::kRead, io::kGiB, 5 * kMiB).error,
            Error::kNone);
  EXPECT_LT(loop_.Now() - start, absl::Milliseconds(200));
  EXPECT_EQ(disk_.traffic().bytes_written, 8192 - 5);
  slow.Send(std::span(data).subspan(10'000));
  EXPECT_EQ(slow.NextAnswer().error, Error::kNone);
  EXPECT_TRUE(OnDisk(5, data.size()) == data);
}

TEST_F(TransmissionTest, AClientThatVanishesInAWriteChangesNothing) {
  Attach().Send(
      RequestMessage(Command::kWrite, 0, kMiB).Append(SeededData(100'000)));
  Pass(absl::Seconds(1));
  EXPECT_EQ(server_->clients(), 0);
  EXPECT_EQ(disk_.traffic().writes, 0);
}

TEST_F(TransmissionTest, ShutdownAnswersWhatWasSentAndCountsClients) {
  TestClient busy = Attach();
  TestClient idle = Attach();
  TestClient greeted = Greeted();
  for (uint64_t i = 0; i < 300; ++i)
    busy.Send(RequestMessage(Command::kWrite, i, 1).Put(uint8_t{7}));
  const absl::Time start = loop_.Now();
  EXPECT_EQ(Shutdown(), 2);
  EXPECT_LT(loop_.Now() - start, absl::Milliseconds(1));
  for (int i = 0; i < 300; ++i)
    EXPECT_EQ(busy.NextAnswer().error, Error::kNone);
  EXPECT_EQ(OnDisk(0, 300), Data(300, std::byte{7}));
  EXPECT_TRUE(busy.HungUp() && idle.HungUp() && greeted.HungUp());
}

TEST_F(TransmissionTest, StalledClientsDoNotHoldUpShutdown) {
  TestClient deaf = Attach();
  for (int i = 0; i < 40; ++i)
    deaf.Send(RequestMessage(Command::kRead, 0, kMiB));
  TestClient mute = Attach();
  mute.Send(RequestMessage(Command::kWrite, 0, kMiB).Append(Data(9)));
  const absl::Time start = loop_.Now();
  EXPECT_EQ(Shutdown(), 2);
  EXPECT_LT(loop_.Now() - start, absl::Seconds(5));
}

}  // namespace

}  // namespace nbdraid::nbd
