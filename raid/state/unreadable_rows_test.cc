#include "raid/state/unreadable_rows.h"

#include <cstdint>
#include <random>

#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

using Outlook = UnreadableRows::Outlook;

constexpr Row kRow(7);

// Fails the row once a `period` for this long.
Outlook AfterFailing(absl::Duration time, absl::Duration period,
                     bool device_answers) {
  UnreadableRows rows;
  for (absl::Duration at; at <= time; at += period)
    rows.NoteFailure(kRow, SlotSet::Of(1), device_answers,
                     absl::UnixEpoch() + at);
  return rows.OutlookOf(kRow);
}

TEST(UnreadableRowsTest,
     AnErrorHasLastedOnlyIfItWasOftenSeenOnADeviceThatAnswers) {
  EXPECT_EQ(AfterFailing(absl::Seconds(14), absl::Seconds(1), true),
            Outlook::kMayPass);
  EXPECT_EQ(AfterFailing(absl::Seconds(15), absl::Seconds(1), true),
            Outlook::kHasLasted);
  EXPECT_EQ(AfterFailing(absl::Hours(2), absl::Hours(1), true),
            Outlook::kMayPass);
  EXPECT_EQ(AfterFailing(absl::Hours(1), absl::Seconds(1), false),
            Outlook::kDeviceSilent);
}

TEST(UnreadableRowsTest, KnowsWhichSlotsFailAnywhere) {
  constexpr int kSlots = 4;
  std::mt19937_64 random(1);
  UnreadableRows rows;
  for (int step = 0; step < 2000; ++step) {
    const Row row(random() % 3);
    const SlotSet slots(random() % (1 << kSlots));
    if (const uint64_t choice = random() % 3; choice == 0) {
      rows.NoteFailure(row, slots, true, absl::UnixEpoch());
    } else if (choice == 1) {
      rows.NoteGood({.begin = row, .end = row + 2}, slots);
    } else {
      rows.Erase(row);
    }
    for (int slot = 0; slot < kSlots; ++slot)
      ASSERT_EQ(rows.FailsAnywhere(slot), rows.FailsIn({.end = Row(3)}, slot))
          << step;
  }
}

}  // namespace
}  // namespace nbdraid::raid
