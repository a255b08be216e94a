#include "tools/crashtest/ledger.h"

#include <array>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::crashtest {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using Kind = Ledger::Kind;
using Outcome = Ledger::Outcome;
using Sector = std::array<std::byte, io::kSectorSize>;

constexpr Sectors kSector{1, 1};

absl::Status Read(Ledger& ledger, const Sector& content) {
  const Ledger::Tick read = ledger.BeginRead();
  const absl::Status status = ledger.Check(read, kSector.first, content);
  ledger.EndRead(read);
  return status;
}

Sector Stamped(Stamp stamp, uint64_t sector = kSector.first) {
  Sector content;
  PutStamp(stamp, sector, content);
  return content;
}

class LedgerTest : public ::testing::Test {
 protected:
  Stamp Write(Outcome outcome = Outcome::kComplete, Kind kind = Kind::kData) {
    const Ledger::Write write = ledger_.BeginWrite(kSector, kind);
    ledger_.EndWrite(write, outcome);
    return write.began;
  }
  void Flush() { ledger_.EndFlush(ledger_.BeginFlush()); }
  void See(Stamp stamp) { ASSERT_TRUE(Read(ledger_, Stamped(stamp)).ok()); }

  std::vector<Stamp> Allowed() const {
    std::vector<Stamp> allowed;
    for (Stamp stamp = 0; stamp < 50; ++stamp) {
      Ledger copy = ledger_;
      if (Read(copy, Stamped(stamp)).ok()) allowed.push_back(stamp);
    }
    return allowed;
  }

  Ledger ledger_{4};
};

TEST_F(LedgerTest, SectorThatIsNotWrittenNeverChanges) {
  ledger_.BeginWrite({2, 2}, Kind::kData);
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros));
}

TEST_F(LedgerTest, PowerCutKeepsTheFlushedValueOrALaterOne) {
  Write();
  const Stamp flushed = Write();
  Flush();
  const Stamp later = Write();
  EXPECT_THAT(Allowed(), ElementsAre(later));
  const Stamp unanswered = ledger_.BeginWrite(kSector, Kind::kData).began;
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(flushed, later, unanswered));
}

TEST_F(LedgerTest, FlushCoversOnlyWhatWasAnsweredBeforeIt) {
  const Ledger::Write write = ledger_.BeginWrite(kSector, Kind::kData);
  const Ledger::Tick flush = ledger_.BeginFlush();
  ledger_.EndWrite(write, Outcome::kComplete);
  ledger_.EndFlush(flush);
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, write.began));
}

TEST_F(LedgerTest, DurableWriteNeedsNoFlush) {
  Write();
  const Stamp durable = Write(Outcome::kDurable);
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(durable));
}

TEST_F(LedgerTest, KillLosesNoAnsweredWriteAndFlushesNone) {
  const Stamp answered = Write();
  ledger_.Kill();
  EXPECT_THAT(Allowed(), ElementsAre(answered));
  See(answered);
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, answered));
}

TEST_F(LedgerTest, WhatIsReadAfterAPowerCutOutlivesTheNext) {
  const Stamp unflushed = Write();
  ledger_.CutPower();
  See(unflushed);
  EXPECT_THAT(Allowed(), ElementsAre(unflushed));
  ledger_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(unflushed));
}

TEST_F(LedgerTest, EitherOfTwoRacingWritesWinsAndStays) {
  const Ledger::Write first = ledger_.BeginWrite(kSector, Kind::kData);
  const Stamp second = Write();
  ledger_.EndWrite(first, Outcome::kComplete);
  EXPECT_THAT(Allowed(), ElementsAre(first.began, second));
  See(second);
  EXPECT_THAT(Allowed(), ElementsAre(second));
}

TEST_F(LedgerTest, ReadThatRacesWithWritesMayGiveTheOlderValue) {
  const Stamp older = Write();
  const Ledger::Tick read = ledger_.BeginRead();
  Write(Outcome::kDurable);
  const Stamp newest = Write();
  EXPECT_TRUE(ledger_.Check(read, kSector.first, Stamped(older)).ok());
  ledger_.EndRead(read);
  EXPECT_THAT(Allowed(), ElementsAre(newest));
}

TEST_F(LedgerTest, FailedWriteMayComeAndGoUntilTheNext) {
  const Stamp failed = Write(Outcome::kFailed);
  See(kZeros);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, failed));
  const Stamp next = Write();
  EXPECT_THAT(Allowed(), ElementsAre(next));
}

TEST_F(LedgerTest, TrimLeavesTheLastValueOrZerosAndZeroLeavesZeros) {
  Write();
  const Stamp last = Write();
  Write(Outcome::kComplete, Kind::kTrim);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, last));
  Write(Outcome::kComplete, Kind::kZero);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros));
}

TEST_F(LedgerTest, EveryByteAndThePlaceCount) {
  const Stamp stamp = Write();
  for (size_t i = 0; i < io::kSectorSize; ++i) {
    Sector content = Stamped(stamp);
    content[i] ^= std::byte{1};
    EXPECT_FALSE(Read(ledger_, content).ok()) << i;
  }
  EXPECT_THAT(Read(ledger_, Stamped(stamp, 3)).ToString(),
              HasSubstr("holds sector 3 of write 1, and should hold write 1"));
}

TEST_F(LedgerTest, ExcuseEndsWithTheNextWrite) {
  const Stamp old = Write();
  Write(Outcome::kDurable);
  ledger_.Excuse(kSector, Ledger::Damage::kStale);
  See(old);
  EXPECT_FALSE(Read(ledger_, Stamped(old, 3)).ok());
  ledger_.Excuse(kSector, Ledger::Damage::kGarbage);
  EXPECT_TRUE(Read(ledger_, Stamped(old, 3)).ok());
  const Stamp next = Write();
  EXPECT_THAT(Allowed(), ElementsAre(next));
}

}  // namespace

}  // namespace nbdraid::crashtest
