#include "raid/stripe/row_set.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <random>

#include "gtest/gtest.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

constexpr uint64_t kRows = 64;

TEST(RowSetTest, AgreesWithABitForEachRow) {
  std::mt19937_64 random(1);
  const auto draw = [&] {
    const Row begin(random() % kRows);
    return RowRange{begin, std::min(Row(kRows), begin + random() % 9)};
  };
  RowSet set;
  std::array<bool, kRows> bits{};
  for (int step = 0; step < 5000; ++step) {
    const RowRange change = draw();
    const bool add = random() % 2 == 0;
    add ? set.Add(change) : set.Erase(change);
    for (Row row = change.begin; row < change.end; ++row)
      bits[row.value()] = add;

    ASSERT_EQ(set.rows(), std::ranges::count(bits, true));
    const RowRange rows = draw();
    const auto first_run = [&](bool wanted) {
      RowRange run{rows.begin, rows.begin};
      while (run.begin < rows.end && bits[run.begin.value()] != wanted)
        ++run.begin;
      run.end = run.begin;
      while (run.end < rows.end && bits[run.end.value()] == wanted) ++run.end;
      return run;
    };
    ASSERT_EQ(set.FirstIn(rows), first_run(true));
    ASSERT_EQ(set.FirstGapIn(rows), first_run(false));
    ASSERT_EQ(set.In(rows).rows() + set.GapsIn(rows).rows(), rows.size());
  }
}

TEST(RowSetTest, KeepsTheLongestRanges) {
  RowSet set;
  for (uint64_t i = 1; i <= 9; ++i) set.Add({Row(100 * i), Row(101 * i)});
  set.KeepLongest(9);
  EXPECT_EQ(set.rows(), 45U);
  set.KeepLongest(3);
  EXPECT_EQ(set.rows(), 7U + 8 + 9);
}

}  // namespace

}  // namespace nbdraid::raid
