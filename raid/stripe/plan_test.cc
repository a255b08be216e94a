#include "raid/stripe/plan.h"

#include <cstdint>

#include "gtest/gtest.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/sample_geometries.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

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
        SampleGeometry(level, kLeftSymmetric, kMembers).RolesOf(Row(1));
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
      SampleGeometry(Level::kRaid5, kLeftSymmetric, 8).RolesOf(Row(0));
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
