#include "raid/state/sync_marks.h"

#include <cstdint>
#include <optional>

#include "gtest/gtest.h"
#include "io/buffer.h"
#include "io/simulated_loop.h"
#include "raid/format/superblock.h"
#include "raid/state/environment.h"
#include "raid/state/traits.h"
#include "raid/state/tuning.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

struct Marked {
  explicit Marked(const Geometry& geometry, const Superblock& newest = {})
      : map(geometry),
        tuning(loop, map),
        env{.loop = loop,
            .map = map,
            .tuning = tuning,
            .traits = TraitsOf(geometry)},
        marks(env, newest) {}

  io::SimulatedLoop loop;
  AddressMap map;
  Tuning tuning;
  Environment env;
  SyncMarks marks;
};

constexpr Geometry kRaid6 = {.level = Level::kRaid6,
                             .members = 4,
                             .chunk_bytes = io::kPageSize,
                             .rows = 100};

TEST(SyncMarksTest, TheResyncMarkMovesForwardOnlyWhenSavedAndBackAtOnce) {
  Marked array(kRaid6);
  SyncMarks& marks = array.marks;
  marks.AddUnsynced(Row(10), Trust::kUsable);
  marks.NoteSyncedUpTo(Row(50));
  EXPECT_EQ(marks.unsynced().TrustOf(Row(49)), Trust::kInSync);
  EXPECT_EQ(marks.resync_from(), Row(10));
  marks.SaveResync(false);
  EXPECT_EQ(marks.resync_from(), Row(50));

  const uint64_t version = marks.version();
  marks.AddUnsynced(Row(20), Trust::kSuspect);
  EXPECT_EQ(marks.resync_from(), Row(20));
  EXPECT_GT(marks.version(), version);
  EXPECT_EQ(marks.unsynced().TrustOf(Row(99)), Trust::kSuspect);
  marks.SaveResync(true);
  EXPECT_EQ(marks.resync_from(), std::nullopt);
}

TEST(SyncMarksTest, ParityIsVerifiedUntilItIsUpdated) {
  Marked array(kRaid6,
               {.extension = SuperblockExtension{.parity_verified = true}});
  SyncMarks& marks = array.marks;
  EXPECT_TRUE(marks.parity_verified());
  marks.NoteParityUpdated(Row(3));
  EXPECT_EQ(marks.version(), 1U);
  marks.SaveVerified();
  EXPECT_FALSE(marks.parity_verified());
  marks.NoteVerified(Only(Row(3)));
  marks.SaveVerified();
  EXPECT_TRUE(marks.parity_verified());

  EXPECT_TRUE(Marked(kRaid6).marks.unverified().contains(Row(99)));
}

TEST(SyncMarksTest, APlainVolumeIsNeverMarked) {
  Marked volume(PlainGeometry(io::kMiB));
  volume.marks.set_dirty(true);
  volume.marks.set_zeroing({.end = Row(4)});
  volume.marks.AddUnsynced(Row(0), Trust::kSuspect);
  EXPECT_EQ(volume.marks.version(), 0U);
}

}  // namespace
}  // namespace nbdraid::raid
