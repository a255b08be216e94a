#include "raid/stripe/row_superset.h"

#include <cstdint>
#include <random>
#include <vector>

#include "gtest/gtest.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

TEST(RowSupersetTest, IsExactWhileItIsSmall) {
  constexpr uint64_t kRows = 200;
  std::mt19937_64 random(1);
  RowSuperset set;
  std::vector<bool> model(kRows + 10);
  for (int step = 0; step < 2000; ++step) {
    const Row begin(random() % kRows);
    const RowRange rows{.begin = begin, .end = begin + random() % 10};
    const bool add = random() % 2 == 0;
    add ? set.Add(rows) : set.Erase(rows);
    for (Row row = rows.begin; row < rows.end; ++row) model[row.value()] = add;
    for (Row row; row.value() < model.size(); ++row)
      ASSERT_EQ(set.contains(row), model[row.value()]) << step;
  }
}

TEST(RowSupersetTest, StaysSmallAndForgetsNothing) {
  constexpr uint64_t kAdded = 3 * RowSuperset::kMostRanges;
  RowSuperset set;
  for (uint64_t i = 0; i < kAdded; ++i) set.Add(Only(Row(3 * i)));
  EXPECT_LE(set.ranges(), RowSuperset::kMostRanges);
  for (uint64_t i = 0; i < kAdded; ++i) ASSERT_TRUE(set.contains(Row(3 * i)));
  set.Erase({.end = Row(3 * kAdded)});
  EXPECT_TRUE(set.empty());
}

}  // namespace
}  // namespace nbdraid::raid
