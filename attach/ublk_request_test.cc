#include "attach/ublk_request.h"

#include <algorithm>
#include <cerrno>

#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"

namespace nbdraid::attach {
namespace {

constexpr uint64_t kSectors = 2048;

class UblkRequestTest : public testing::Test {
 protected:
  int32_t Ask(uint32_t operation, uint64_t sector, uint32_t sectors) {
    return loop_.Run(ExecuteUblkRequest(
        storage_,
        {.op_flags = operation, .nr_sectors = sectors, .start_sector = sector},
        buffer_.bytes()));
  }

  io::SimulatedLoop loop_{1};
  io::MemoryDevice storage_{loop_, {.size = kSectors * io::kSectorSize}};
  io::Buffer buffer_ = io::Buffer::Zeroed(io::kPageSize);
};

TEST_F(UblkRequestTest, MovesAndZeroesTheSectorsNamed) {
  std::ranges::fill(buffer_.bytes(), std::byte{7});
  EXPECT_EQ(Ask(UBLK_IO_OP_WRITE, 9, 3), 1536);
  EXPECT_EQ(Ask(UBLK_IO_OP_WRITE_ZEROES, 10, 1), 0);
  EXPECT_EQ(Ask(UBLK_IO_OP_READ, 8, 8), 4096);
  for (size_t at = 0; at < buffer_.size(); ++at) {
    const size_t sector = 8 + at / io::kSectorSize;
    ASSERT_EQ(static_cast<int>(buffer_.data()[at]),
              sector == 9 || sector == 11 ? 7 : 0);
  }
}

TEST_F(UblkRequestTest, FlushAndFuaReachTheStorage) {
  Ask(UBLK_IO_OP_WRITE, 0, 1);
  EXPECT_EQ(storage_.traffic().flushes, 0);
  Ask(UBLK_IO_OP_WRITE | UBLK_IO_F_FUA, 0, 1);
  EXPECT_EQ(storage_.traffic().flushes, 1);
  // The kernel leaves a flush's sector unset.
  EXPECT_EQ(Ask(UBLK_IO_OP_FLUSH, UINT64_MAX, 0), 0);
  EXPECT_EQ(storage_.traffic().flushes, 2);
}

TEST_F(UblkRequestTest, RefusesWhatDoesNotFitAndReportsErrors) {
  EXPECT_EQ(Ask(UBLK_IO_OP_WRITE, kSectors - 1, 2), -EINVAL);
  EXPECT_EQ(Ask(UBLK_IO_OP_READ, 0, 9), -EINVAL);
  EXPECT_EQ(Ask(UBLK_IO_OP_WRITE_SAME, 0, 1), -EOPNOTSUPP);
  storage_.FailWrites(absl::ResourceExhaustedError("full"));
  EXPECT_EQ(Ask(UBLK_IO_OP_WRITE, 0, 1), -ENOSPC);
  storage_.FailReads(absl::DataLossError("bad"));
  EXPECT_EQ(Ask(UBLK_IO_OP_READ, 0, 1), -EIO);
}

TEST(UblkParametersTest, HintsDivideTheStripeAndSizeIsInWholeSectors) {
  const ublk_params odd = UblkParameters({.size = 3 * io::kPageSize + 512},
                                         {.sector_bytes = 4096,
                                          .chunk_bytes = 64 * io::kKiB,
                                          .stripe_bytes = 384 * io::kKiB});
  EXPECT_EQ(odd.basic.dev_sectors, 24);
  EXPECT_EQ(odd.basic.logical_bs_shift, 12);
  EXPECT_EQ(odd.basic.io_min_shift, 16);
  EXPECT_EQ(odd.basic.io_opt_shift, 17);
  const ublk_params vast = UblkParameters({}, {.stripe_bytes = 2 * io::kGiB});
  EXPECT_LE(vast.discard.discard_granularity / io::kSectorSize,
            vast.discard.max_discard_sectors);
}

}  // namespace
}  // namespace nbdraid::attach
