#include "tools/crashtest/checker/content_model.h"

#include <array>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::crashtest {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using Kind = ContentModel::Kind;
using Outcome = ContentModel::Outcome;
using Sector = std::array<std::byte, io::kSectorSize>;

constexpr Sectors kSector{1, 1};

absl::Status Read(ContentModel& model, const Sector& content) {
  const ContentModel::Tick read = model.BeginRead();
  const absl::Status status = model.Check(read, kSector.first, content);
  model.EndRead(read);
  return status;
}

Sector Stamped(Stamp stamp, uint64_t sector = kSector.first) {
  Sector content;
  PutStamp(stamp, sector, content);
  return content;
}

class ContentModelTest : public ::testing::Test {
 protected:
  Stamp Write(Outcome outcome = Outcome::kComplete, Kind kind = Kind::kData) {
    const ContentModel::Write write = model_.BeginWrite(kSector, kind);
    model_.EndWrite(write, outcome);
    return write.began;
  }
  void Flush() { model_.EndFlush(model_.BeginFlush()); }
  void See(Stamp stamp) { ASSERT_TRUE(Read(model_, Stamped(stamp)).ok()); }

  std::vector<Stamp> Allowed() const {
    std::vector<Stamp> allowed;
    for (Stamp stamp = 0; stamp < 50; ++stamp) {
      ContentModel copy = model_;
      if (Read(copy, Stamped(stamp)).ok()) allowed.push_back(stamp);
    }
    return allowed;
  }

  ContentModel model_{4};
};

TEST_F(ContentModelTest, SectorThatIsNotWrittenNeverChanges) {
  model_.BeginWrite({2, 2}, Kind::kData);
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros));
}

TEST_F(ContentModelTest, PowerCutKeepsTheFlushedValueOrALaterOne) {
  Write();
  const Stamp flushed = Write();
  Flush();
  const Stamp later = Write();
  EXPECT_THAT(Allowed(), ElementsAre(later));
  const Stamp unanswered = model_.BeginWrite(kSector, Kind::kData).began;
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(flushed, later, unanswered));
}

TEST_F(ContentModelTest, FlushCoversOnlyWhatWasAnsweredBeforeIt) {
  const ContentModel::Write write = model_.BeginWrite(kSector, Kind::kData);
  const ContentModel::Tick flush = model_.BeginFlush();
  model_.EndWrite(write, Outcome::kComplete);
  model_.EndFlush(flush);
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, write.began));
}

TEST_F(ContentModelTest, DurableWriteNeedsNoFlush) {
  Write();
  const Stamp durable = Write(Outcome::kDurable);
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(durable));
}

TEST_F(ContentModelTest, KillLosesNoAnsweredWriteAndFlushesNone) {
  const Stamp answered = Write();
  model_.Kill();
  EXPECT_THAT(Allowed(), ElementsAre(answered));
  See(answered);
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, answered));
}

TEST_F(ContentModelTest, WhatIsReadAfterAPowerCutOutlivesTheNext) {
  const Stamp unflushed = Write();
  model_.CutPower();
  See(unflushed);
  EXPECT_THAT(Allowed(), ElementsAre(unflushed));
  model_.CutPower();
  EXPECT_THAT(Allowed(), ElementsAre(unflushed));
}

TEST_F(ContentModelTest, EitherOfTwoRacingWritesWinsAndStays) {
  const ContentModel::Write first = model_.BeginWrite(kSector, Kind::kData);
  const Stamp second = Write();
  model_.EndWrite(first, Outcome::kComplete);
  EXPECT_THAT(Allowed(), ElementsAre(first.began, second));
  See(second);
  EXPECT_THAT(Allowed(), ElementsAre(second));
}

TEST_F(ContentModelTest, ReadThatRacesWithWritesMayGiveTheOlderValue) {
  const Stamp older = Write();
  const ContentModel::Tick read = model_.BeginRead();
  Write(Outcome::kDurable);
  const Stamp newest = Write();
  EXPECT_TRUE(model_.Check(read, kSector.first, Stamped(older)).ok());
  model_.EndRead(read);
  EXPECT_THAT(Allowed(), ElementsAre(newest));
}

TEST_F(ContentModelTest, FailedWriteMayComeAndGoUntilTheNext) {
  const Stamp failed = Write(Outcome::kFailed);
  See(kZeros);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, failed));
  const Stamp next = Write();
  EXPECT_THAT(Allowed(), ElementsAre(next));
}

TEST_F(ContentModelTest, TrimLeavesTheLastValueOrZerosAndZeroLeavesZeros) {
  Write();
  const Stamp last = Write();
  Write(Outcome::kComplete, Kind::kTrim);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros, last));
  Write(Outcome::kComplete, Kind::kZero);
  EXPECT_THAT(Allowed(), ElementsAre(kZeros));
}

TEST_F(ContentModelTest, EveryByteAndThePlaceCount) {
  const Stamp stamp = Write();
  for (size_t i = 0; i < io::kSectorSize; ++i) {
    Sector content = Stamped(stamp);
    content[i] ^= std::byte{1};
    EXPECT_FALSE(Read(model_, content).ok()) << i;
  }
  EXPECT_THAT(Read(model_, Stamped(stamp, 3)).ToString(),
              HasSubstr("holds sector 3 of write 1, and should hold write 1"));
}

TEST_F(ContentModelTest, ExcuseEndsWithTheNextWrite) {
  const Stamp old = Write();
  Write(Outcome::kDurable);
  model_.Excuse(kSector, ContentModel::Damage::kStale);
  See(old);
  EXPECT_FALSE(Read(model_, Stamped(old, 3)).ok());
  model_.Excuse(kSector, ContentModel::Damage::kGarbage);
  EXPECT_TRUE(Read(model_, Stamped(old, 3)).ok());
  const Stamp next = Write();
  EXPECT_THAT(Allowed(), ElementsAre(next));
}

}  // namespace

}  // namespace nbdraid::crashtest
