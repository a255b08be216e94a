#include "io/system/scatter.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "gtest/gtest.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {
namespace {

TEST(ScatterTest, CutsJoinsAndDrops) {
  std::array<std::byte, 20> memory{};
  const Bytes all = memory;
  const std::array<Bytes, 4> pieces = {all.first(2), Bytes(), all.subspan(2, 2),
                                       all.last(10)};
  ScatterCutter<Bytes> cutter(pieces);
  Scatter part = cutter.Next(9);
  EXPECT_EQ(part.pieces.size(), 2);
  part.DropFront(6);
  EXPECT_EQ(part.size, 3);
  EXPECT_EQ(part.pieces.front().iov_base, &memory[12]);
  EXPECT_EQ(cutter.Next(9).size, 5);
  EXPECT_TRUE(cutter.done());
}

// vmsplice holds on to pages as direct I/O does.
TEST(ScatterTest, ReplacedPagesKeepTheirContentAndPartFromWhoeverPinnedThem) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const UniqueFd out(ends[0]);
  const UniqueFd in(ends[1]);
  const Buffer page(kPageSize);
  std::ranges::fill(page.bytes(), std::byte{1});
  const Scatter scatter{.pieces = {{page.data(), kPageSize}},
                        .size = kPageSize};
  ASSERT_EQ(vmsplice(in.get(), scatter.pieces.data(), 1, 0), kPageSize);

  scatter.ReplacePages();
  EXPECT_EQ(std::ranges::count(page.bytes(), std::byte{1}), kPageSize);
  page.bytes()[0] = std::byte{2};
  std::byte pinned{};
  ASSERT_EQ(read(out.get(), &pinned, 1), 1);
  EXPECT_EQ(pinned, std::byte{1});
}

}  // namespace

}  // namespace nbdraid::io
