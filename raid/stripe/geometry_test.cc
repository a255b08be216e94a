#include "raid/stripe/geometry.h"

#include <string>

#include "gtest/gtest.h"
#include "io/buffer.h"
#include "raid/stripe/sample_geometries.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

// The first three stripes, with each data chunk's index in its stripe.
std::string Picture(Level level, const char* layout, int members) {
  const Geometry geometry =
      SampleGeometry(level, ParseLayout(layout).value_or(99), members);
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
    for (Geometry geometry : AllLayouts(members)) {
      geometry.chunk_bytes = 2 * kPageSize;
      for (ArrayPage page; page < ArrayPage(geometry.array_pages());
           page += 7) {
        ASSERT_EQ(geometry.PageAt(geometry.Locate(page)), page)
            << geometry.layout;
      }
    }
  }
}

}  // namespace
}  // namespace nbdraid::raid
