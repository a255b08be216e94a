#include "raid/stripe/parity.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <random>
#include <vector>

#include "gtest/gtest.h"
#include "io/buffer.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/sample_geometries.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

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
      SampleGeometry(Level::kRaid6, kLeftSymmetric, 5).RolesOf(Row(2));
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
    for (const Geometry& geometry : AllLayouts(members))
      ExpectEveryLossIsRecovered(geometry);
  }
  ExpectEveryLossIsRecovered(
      SampleGeometry(Level::kRaid6, kLeftSymmetric, kMaxMembers));
  ExpectEveryLossIsRecovered(SampleGeometry(Level::kRaid6, 10, kMaxMembers));
}

TEST(ParityTest, UpdatingGivesWhatComputingDoes) {
  for (const Geometry& geometry : AllLayouts(6)) {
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
      SampleGeometry(Level::kRaid6, kLeftSymmetric, 7).RolesOf(Row(3));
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

}  // namespace
}  // namespace nbdraid::raid
