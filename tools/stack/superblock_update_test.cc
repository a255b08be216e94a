#include "tools/stack/superblock_update.h"

#include <memory>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "io/status_macros.h"
#include "tools/stack/stack.h"
#include "tools/stack/uuid_change.h"

namespace nbdraid::tools {
namespace {

using io::kMiB;
using io::Task;
using Kind = SuperblockUpdate::Kind;

constexpr raid::Uuid kOld = {1};
constexpr raid::Uuid kNew = {2};
constexpr uint64_t kDataBytes = 72 * io::kKiB;

// All disks lose power together, just before one of their writes.
struct Power {
  bool Spend() {
    if (writes_left == 0) cut = true;
    if (writes_left > 0) --writes_left;
    return !cut;
  }

  int writes_left = -1;
  bool cut = false;
};

class Disk final : public io::MemoryDevice {
 public:
  Disk(io::Loop& loop, std::string name, Power& power)
      : MemoryDevice(loop, {.name = std::move(name),
                            .size = 16 * kMiB,
                            .block_size = io::kSectorSize}),
        power_(power) {
    EnableWriteCache();
  }

  Task<absl::Status> WriteV(uint64_t offset,
                            std::span<const io::ConstBytes> pieces,
                            io::Durability durability) override {
    if (!power_.Spend()) co_return absl::UnavailableError("no power");
    co_return co_await MemoryDevice::WriteV(offset, pieces, durability);
  }
  Task<absl::Status> Flush() override {
    return power_.cut ? io::Ready(absl::UnavailableError("no power"))
                      : MemoryDevice::Flush();
  }

 private:
  Power& power_;
};

// RAID 6 with a spare, a cache, and a bitmap or else two journals. Those have
// data that the members lack.
struct Rig {
  explicit Rig(bool journal) {
    for (int i = 0; i < (journal ? 8 : 6); ++i)
      disks.push_back(
          std::make_shared<Disk>(loop, absl::StrCat("d", i), power));
    raid::StartOptions start;
    if (journal) start.settings.journal_mode = raid::JournalMode::kWriteBack;
    const std::unique_ptr<Stack> stack =
        loop.Run(Stack::Create(loop,
                               {.level = raid::Level::kRaid6,
                                .chunk_bytes = 16 * io::kKiB,
                                .member_bytes = 128 * io::kKiB,
                                .name = "old",
                                .uuid = kOld,
                                .bitmap = !journal,
                                .members = {disks.begin(), disks.begin() + 4},
                                .spares = {disks[4]},
                                .journals = {disks.begin() + 6, disks.end()}},
                               start))
            .value();
    EXPECT_EQ(loop.Run(stack->AddCache(disks[5])), absl::OkStatus());
    for (std::byte& byte : data.bytes())
      byte = static_cast<std::byte>(loop.Random());
    EXPECT_EQ(loop.Run(stack->cache().Write(0, data.bytes(),
                                            io::Durability::kDurable)),
              absl::OkStatus());
    power.cut = journal;
    loop.Run(stack->Stop()).IgnoreError();
    Reboot();
  }

  raid::AssembleOptions All() const {
    return {.devices = {disks.begin(), disks.end()}};
  }

  absl::Status Update(Kind kind) {
    return loop.Run(
        UpdateSuperblocks(loop, All(),
                          {.kind = kind,
                           .rename = [](const std::string&) { return "new"; },
                           .uuid = kNew},
                          /*force=*/false));
  }

  // Whether the power had been cut.
  bool Reboot() {
    for (const auto& disk : disks) disk->CutPower();
    return std::exchange(power, {}).cut;
  }

  // With every device, no force, and the data.
  raid::ArrayStatus ExpectWhole() {
    EXPECT_EQ(loop.Run(UndoUuidChange(All().devices)).status(),
              absl::OkStatus());
    const Stack::Started stack =
        loop.Run(Stack::Assemble(loop, All(), {.frozen = true}));
    EXPECT_EQ(stack.status(), absl::OkStatus());
    if (!stack.ok()) return {};
    const raid::ArrayStatus status = (*stack)->array().Status();
    EXPECT_EQ(status.degraded, 0);
    EXPECT_EQ(status.devices.size(), disks.size() - 1);
    EXPECT_TRUE((*stack)->cache().Status().working());
    const io::Buffer read(kDataBytes);
    EXPECT_EQ(loop.Run((*stack)->cache().Read(0, read.bytes())),
              absl::OkStatus());
    EXPECT_TRUE(std::ranges::equal(read.bytes(), data.bytes()));
    EXPECT_EQ(loop.Run((*stack)->Stop()), absl::OkStatus());
    return status;
  }

  io::SimulatedLoop loop;
  Power power;
  std::vector<std::shared_ptr<Disk>> disks;
  io::Buffer data{kDataBytes};
};

void ExpectDone(Kind kind, const raid::ArrayStatus& status) {
  EXPECT_EQ(status.uuid, kind == Kind::kUuid ? kNew : kOld);
  EXPECT_EQ(status.name, kind == Kind::kName ? "new" : "old");
  if (kind == Kind::kResync) EXPECT_TRUE(status.sync.resync_pending);
  if (kind == Kind::kNoBitmap)
    EXPECT_NE(status.policy, raid::ConsistencyPolicy::kBitmap);
}

class SuperblockUpdateTest : public testing::TestWithParam<bool> {};

TEST_P(SuperblockUpdateTest, ACutAtAnyWriteLeavesAnArrayThatCanBeUpdatedAgain) {
  for (const Kind kind :
       {Kind::kName, Kind::kUuid, Kind::kResync, Kind::kDeviceSize,
        Kind::kNoBitmap, Kind::kBadBlockList, Kind::kNoBadBlockList}) {
    for (int writes = 0; !HasFailure(); ++writes) {
      SCOPED_TRACE(absl::StrCat("kind ", static_cast<int>(kind), ", cut after ",
                                writes));
      Rig rig(GetParam());
      if (kind == Kind::kBadBlockList)
        ASSERT_EQ(rig.Update(Kind::kNoBadBlockList), absl::OkStatus());
      rig.power.writes_left = writes;
      const absl::Status status = rig.Update(kind);
      const bool cut = rig.Reboot();
      EXPECT_NE(cut, status.ok()) << status;
      if (cut) {
        EXPECT_EQ(rig.ExpectWhole().uuid, kOld);
        EXPECT_EQ(rig.Update(kind), absl::OkStatus());
      }
      ExpectDone(kind, rig.ExpectWhole());
      if (!cut) break;
    }
  }
}

TEST_P(SuperblockUpdateTest, TakingAUuidBackCanBeCutOffToo) {
  int total = 0;
  {
    Rig rig(GetParam());
    rig.power.writes_left = 1'000'000;
    ASSERT_EQ(rig.Update(Kind::kUuid), absl::OkStatus());
    total = 1'000'000 - rig.power.writes_left;
  }
  for (int writes = 0; !HasFailure(); ++writes) {
    Rig rig(GetParam());
    rig.power.writes_left = total - 1;
    ASSERT_FALSE(rig.Update(Kind::kUuid).ok());
    rig.Reboot();
    EXPECT_FALSE(
        rig.loop.Run(UndoUuidChange(rig.All().devices, /*read_only=*/true))
            .ok());
    rig.power.writes_left = writes;
    rig.loop.Run(UndoUuidChange(rig.All().devices)).IgnoreError();
    const bool cut = rig.Reboot();
    EXPECT_EQ(rig.ExpectWhole().uuid, kOld) << writes;
    if (!cut) break;
  }
}

INSTANTIATE_TEST_SUITE_P(Journal, SuperblockUpdateTest, testing::Bool());

}  // namespace
}  // namespace nbdraid::tools
