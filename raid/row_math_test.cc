// Layouts, parity and plans, each against a definition that is written out
// here.

#include <algorithm>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "raid/geometry.h"
#include "raid/parity.h"
#include "raid/plan.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

Geometry Shape(Level level, uint32_t layout, int members) {
  return {.level = level,
          .layout = layout,
          .members = members,
          .chunk_bytes = kPageSize,
          .rows = 256};
}

std::vector<Geometry> AllShapes(int members) {
  std::vector<Geometry> shapes;
  for (const Level level : {Level::kRaid5, Level::kRaid6}) {
    for (uint32_t layout = 0; layout <= 20; ++layout) {
      if (Shape(level, layout, members).Validate().ok())
        shapes.push_back(Shape(level, layout, members));
    }
  }
  return shapes;
}

// The first three stripes, with each data chunk's index in its stripe.
std::string Picture(Level level, const char* layout, int members) {
  const Geometry geometry =
      Shape(level, ParseLayout(layout).value_or(99), members);
  std::string picture;
  for (Row row; row < Row(3); ++row) {
    const StripeRoles roles = geometry.RolesOf(row);
    std::string stripe(members, 'P');
    if (roles.q >= 0) stripe[roles.q] = 'Q';
    for (const int slot : roles.data)
      stripe[slot] = static_cast<char>('0' + roles.DataIndex(slot));
    picture += picture.empty() ? stripe : " " + stripe;
  }
  return picture;
}

TEST(GeometryTest, LayoutsAreThoseOfMd) {
  EXPECT_EQ(Picture(Level::kRaid4, "la", 4), "012P 012P 012P");
  EXPECT_EQ(Picture(Level::kRaid5, "la", 4), "012P 01P2 0P12");
  EXPECT_EQ(Picture(Level::kRaid5, "ls", 4), "012P 12P0 2P01");
  EXPECT_EQ(Picture(Level::kRaid5, "RS", 4), "P012 2P01 12P0");
  EXPECT_EQ(Picture(Level::kRaid6, "ls", 5), "Q012P 012PQ 12PQ0");
  EXPECT_EQ(Picture(Level::kRaid6, "parity-first", 5), "PQ012 PQ012 PQ012");
  EXPECT_EQ(Picture(Level::kRaid6, "ddf-N-restart", 5), "012PQ 01PQ2 0PQ12");
  EXPECT_EQ(Picture(Level::kRaid6, "ddf-n-continue", 5), "012QP 12QP0 2QP01");
  EXPECT_EQ(Picture(Level::kRaid6, "left-symmetric-6", 5), "012PQ 12P0Q 2P01Q");
}

TEST(GeometryTest, PageAtUndoesLocate) {
  for (const int members : {2, 5, 64}) {
    for (Geometry geometry : AllShapes(members)) {
      geometry.chunk_bytes = 2 * kPageSize;
      for (ArrayPage page; page < ArrayPage(geometry.array_pages());
           page += 7) {
        ASSERT_EQ(geometry.PageAt(geometry.Locate(page)), page)
            << geometry.layout;
      }
    }
  }
}

std::vector<Page> RandomRow(const StripeRoles& roles, int members,
                            uint64_t seed) {
  std::mt19937_64 random(seed);
  std::vector<Page> pages(members);
  for (const int slot : roles.data) {
    pages[slot] = Page::Allocate();
    std::ranges::generate(pages[slot].bytes(),
                          [&] { return static_cast<std::byte>(random()); });
  }
  ComputeParity(roles, pages, pages);
  return pages;
}

bool Same(const Page& a, const Page& b) {
  return std::memcmp(a.data(), b.data(), kPageSize) == 0;
}

TEST(ParityTest, QWeighsDataFromTheSlotAfterIt) {
  // Slots: 1 2 P Q 0.
  const StripeRoles roles =
      Shape(Level::kRaid6, kLeftSymmetric, 5).RolesOf(Row(2));
  std::vector<Page> pages = RandomRow(roles, 5, 1);
  pages[4].data()[0] = std::byte{0x03};
  pages[0].data()[0] = std::byte{0x80};
  pages[1].data()[0] = std::byte{0x10};
  ComputeParity(roles, pages, pages);
  EXPECT_EQ(pages[roles.p].data()[0], std::byte{0x93});
  EXPECT_EQ(pages[roles.q].data()[0], std::byte{0x03 ^ 0x1d ^ 0x40});
}

void ExpectEveryLossIsRecovered(const Geometry& geometry) {
  const StripeRoles roles = geometry.RolesOf(Row(2));
  const SlotSet all = SlotSet::Below(geometry.members);
  const std::vector<Page> whole = RandomRow(roles, geometry.members, 2);
  for (const int first : all) {
    for (const int second :
         roles.q < 0 ? SlotSet::Of(first) : SlotSet::Below(first + 1)) {
      std::vector<Page> pages = whole;
      pages[first] = pages[second] = Page();
      Recover(roles, all - SlotSet::Of(first) - SlotSet::Of(second), all,
              pages);
      ASSERT_TRUE(Same(pages[first], whole[first]) &&
                  Same(pages[second], whole[second]))
          << "layout " << geometry.layout << ", slots " << first << " and "
          << second;
    }
  }
}

TEST(ParityTest, RecoversEveryPairOfLostBlocks) {
  for (const int members : {2, 4, 7}) {
    for (const Geometry& geometry : AllShapes(members))
      ExpectEveryLossIsRecovered(geometry);
  }
  ExpectEveryLossIsRecovered(Shape(Level::kRaid6, kLeftSymmetric, kMaxMembers));
  ExpectEveryLossIsRecovered(Shape(Level::kRaid6, 10, kMaxMembers));
}

TEST(ParityTest, UpdatingGivesWhatComputingDoes) {
  for (const Geometry& geometry : AllShapes(6)) {
    const StripeRoles roles = geometry.RolesOf(Row(3));
    const std::vector<Page> before = RandomRow(roles, 6, 3);
    std::vector<Page> after = RandomRow(roles, 6, 4);
    const SlotSet changed =
        SlotSet::Of(roles.DataSlot(0)) | SlotSet::Of(roles.DataSlot(3));
    for (const int slot : roles.data - changed) after[slot] = before[slot];
    std::vector<Page> computed(6);
    ComputeParity(roles, after, computed);
    UpdateParity(roles, changed, before, after);
    for (const int slot : roles.parity())
      EXPECT_TRUE(Same(after[slot], computed[slot])) << geometry.layout;
  }
}

TEST(ParityTest, FindsTheOneWrongBlockAndBlamesNoneOfTwo) {
  const StripeRoles roles =
      Shape(Level::kRaid6, kLeftSymmetric, 7).RolesOf(Row(3));
  for (const int slot : roles.data) {
    const std::vector<Page> pages = RandomRow(roles, 7, 5);
    std::vector<Page> computed(7);
    pages[slot].data()[9] ^= std::byte{0x5a};
    ComputeParity(roles, pages, computed);
    EXPECT_EQ(FindWrongData(roles, pages, computed), slot);
    pages[*(roles.data - SlotSet::Of(slot)).begin()].data()[700] ^=
        std::byte{1};
    ComputeParity(roles, pages, computed);
    EXPECT_EQ(FindWrongData(roles, pages, computed), std::nullopt);
  }
}

// Whether a row can be written, having these pages.
bool Suffices(const StripeRoles& roles, SlotSet fresh, SlotSet have) {
  return (roles.data - fresh - have).empty() ||
         ((fresh | roles.parity()) - have).empty() ||
         have.size() >= roles.data.size();
}

TEST(PlanTest, EveryWriteThatCanBeDoneIsAndByTheWayThatReadsLess) {
  constexpr int kMembers = 6;
  constexpr uint64_t kSets = 1 << kMembers;
  for (const Level level : {Level::kRaid5, Level::kRaid6}) {
    const StripeRoles roles =
        Shape(level, kLeftSymmetric, kMembers).RolesOf(Row(1));
    for (uint64_t bits = 0; bits < kSets * kSets * kSets; ++bits) {
      const RowFacts facts{.fresh = SlotSet(bits % kSets),
                           .known = SlotSet(bits / kSets % kSets),
                           .unreadable = SlotSet(bits / kSets / kSets)};
      if (facts.fresh.empty() || !(facts.fresh - roles.data).empty()) continue;
      const RowPlan plan = PlanRow(roles, facts);
      const SlotSet obtainable =
          (SlotSet::Below(kMembers) - facts.unreadable) | facts.known;
      ASSERT_EQ(plan.method != Method::kImpossible,
                Suffices(roles, facts.fresh, obtainable))
          << bits;
      if (plan.method == Method::kImpossible) continue;
      ASSERT_TRUE((plan.read - obtainable).empty() &&
                  Suffices(roles, facts.fresh, facts.known | plan.read))
          << bits;
      ASSERT_LE(plan.read.size(), roles.data.size()) << bits;
      for (const SlotSet way :
           {roles.data - facts.fresh, facts.fresh | roles.parity()}) {
        if ((way - obtainable).empty())
          ASSERT_LE(plan.read.size(), (way - facts.known).size()) << bits;
      }
    }
  }
}

TEST(PlanTest, ParityThatMayBeWrongIsNeitherUpdatedNorTrusted) {
  const StripeRoles roles =
      Shape(Level::kRaid5, kLeftSymmetric, 8).RolesOf(Row(0));
  const SlotSet first = SlotSet::Of(0);
  EXPECT_EQ(PlanRow(roles, {.fresh = first}).method, Method::kReadModifyWrite);
  EXPECT_EQ(PlanRow(roles, {.fresh = first, .trust = Trust::kUsable}).method,
            Method::kReconstructWrite);
  EXPECT_TRUE(
      PlanRow(roles,
              {.wanted = first, .unreadable = first, .trust = Trust::kUsable})
          .recover);
  EXPECT_EQ(
      PlanRow(roles,
              {.wanted = first, .unreadable = first, .trust = Trust::kSuspect})
          .method,
      Method::kImpossible);
}

}  // namespace

}  // namespace nbdraid::raid
