#include "tools/stack/plain_volume.h"

#include <memory>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {
namespace {

struct MemoryStore final : VolumeRecordStore {
  const std::string& identity() const override { return name; }
  absl::StatusOr<VolumeRecord> Load() override { return record; }
  absl::Status Save(const VolumeRecord& saved) override {
    record = saved;
    return absl::OkStatus();
  }
  std::string Stamp() override { return ""; }

  std::string name = "volume";
  VolumeRecord record;
};

// Each call on the record takes a second.
class PlainVolumeTest : public testing::Test {
 protected:
  raid::DevicePtr NewDisk(const char* name) {
    return std::make_shared<io::MemoryDevice>(
        loop_, io::DeviceInfo{.name = name, .size = 32 * io::kMiB});
  }

  io::Task<> Slowly(std::function<void()> work) {
    EXPECT_FALSE(std::exchange(saving_, true));
    co_await loop_.Sleep(absl::Seconds(1));
    work();
    saving_ = false;
  }

  io::Task<> Read(raid::Array& array) {
    const io::Buffer page(io::kPageSize);
    while (!done_) {
      EXPECT_EQ(co_await array.Read(io::kMiB, page.bytes()), absl::OkStatus());
      reads_while_saving_ += saving_ ? 1 : 0;
      co_await loop_.Sleep(absl::Milliseconds(50));
    }
  }

  io::Task<> Write(raid::Array& array) {
    const io::Buffer page = io::Buffer::Zeroed(io::kPageSize);
    page.bytes()[0] = std::byte{1};
    while (!done_) {
      EXPECT_EQ(co_await array.Write(0, page.bytes(), io::Durability::kDurable),
                absl::OkStatus());
      if (array.Status().journal.dirty_bytes > 0) {
        ++logged_writes_;
        EXPECT_TRUE(store_->record.dirty);
      }
      co_await loop_.Sleep(absl::Milliseconds(50));
    }
  }

  io::Task<> AddJournalUnderLoad(Stack& stack) {
    io::TaskGroup clients(loop_);
    clients.Spawn(Read(stack.array()));
    clients.Spawn(Write(stack.array()));
    EXPECT_EQ(co_await stack.AddJournal(NewDisk("journal")), absl::OkStatus());
    EXPECT_TRUE(store_->record.dirty);
    raid::Settings settings = stack.array().settings();
    settings.journal_mode = raid::JournalMode::kWriteBack;
    EXPECT_EQ(co_await stack.array().Configure(settings), absl::OkStatus());
    co_await loop_.Sleep(absl::Seconds(20));
    done_ = true;
    EXPECT_EQ(co_await clients.Join(), absl::OkStatus());
  }

  io::SimulatedLoop loop_;
  std::shared_ptr<MemoryStore> store_ = std::make_shared<MemoryStore>();
  bool saving_ = false;
  bool done_ = false;
  int reads_while_saving_ = 0;
  int logged_writes_ = 0;
};

TEST_F(PlainVolumeTest, ASlowRecordHoldsUpOnlyWhatDependsOnIt) {
  const Stack::Started stack = loop_.Run(
      Stack::Build(loop_, {.devices = {NewDisk("volume")},
                           .records = store_,
                           .offload = [this](std::function<void()> work) {
                             return Slowly(std::move(work));
                           }}));
  ASSERT_EQ(stack.status(), absl::OkStatus());
  loop_.Run(AddJournalUnderLoad(**stack));
  EXPECT_GT(reads_while_saving_, 0);
  EXPECT_GT(logged_writes_, 0);
  EXPECT_EQ(loop_.Run((*stack)->Stop()), absl::OkStatus());
  EXPECT_FALSE(store_->record.dirty);
}

}  // namespace
}  // namespace nbdraid::tools
