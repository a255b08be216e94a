#include "cache/record.h"

#include <vector>

#include "gtest/gtest.h"

namespace nbdraid::cache {
namespace {

TEST(RecordTest, TheChecksumCoversTheDataAndEveryPartOfTheKey) {
  std::vector record(kRecordBytes, std::byte{7});
  const RecordKey key = {1, 2, Slot{3}, 4};
  SealRecord(key, record);
  EXPECT_TRUE(IsIntact(key, record));
  for (const RecordKey& other :
       {RecordKey{9, 2, Slot{3}, 4}, RecordKey{1, 9, Slot{3}, 4},
        RecordKey{1, 2, Slot{9}, 4}, RecordKey{1, 2, Slot{3}, 9}})
    EXPECT_FALSE(IsIntact(other, record));
  for (std::byte& byte : record) {
    byte ^= std::byte{1};
    ASSERT_FALSE(IsIntact(key, record));
    byte ^= std::byte{1};
  }
}

}  // namespace
}  // namespace nbdraid::cache
