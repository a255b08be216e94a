#include "raid/log/cell_index.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <random>
#include <set>

#include "gtest/gtest.h"
#include "raid/log/linux_limits.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {
namespace {

TEST(CellIndexTest, CountsPagesAndRowsAsAPlainMapDoes) {
  std::mt19937_64 random(1);
  CellIndex index;
  std::map<Cell, uint32_t> model;
  for (uint32_t step = 0; step < 3000; ++step) {
    const Cell cell{.row = Row(random() % 40),
                    .slot = static_cast<int>(random() % 3 * 31)};
    if (const uint64_t choice = random() % 5; choice == 0) {
      index.EraseRow(cell.row);
      std::erase_if(model,
                    [&](const auto& one) { return one.first.row == cell.row; });
    } else if (choice == 1) {
      ASSERT_EQ(index.Erase(cell).has_value(), model.erase(cell) > 0);
    } else {
      ASSERT_EQ(index.Put(cell, {.checksum = step}).has_value(),
                model.contains(cell));
      model[cell] = step;
    }
    std::array<std::set<Row>, kLinuxBuckets> buckets;
    for (const auto& [each, checksum] : model) {
      ASSERT_EQ(index.Find(each).value().checksum, checksum);
      buckets[each.row.value() % kLinuxBuckets].insert(each.row);
    }
    size_t rows = 0;
    size_t fullest = 0;
    for (const std::set<Row>& bucket : buckets) {
      rows += bucket.size();
      fullest = std::max(fullest, bucket.size());
    }
    ASSERT_EQ(index.pages(), model.size());
    ASSERT_EQ(index.rows(), rows);
    ASSERT_EQ(index.rows_in_fullest_bucket(), fullest);
  }
}

}  // namespace
}  // namespace nbdraid::raid
