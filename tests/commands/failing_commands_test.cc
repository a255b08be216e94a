// Each command is run once for every one of its I/Os, with that one failing.

#include <algorithm>
#include <cstring>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "io/status_macros.h"
#include "raid/start.h"
#include "tools/stack/stack.h"

namespace nbdraid::tools {
namespace {

using io::kKiB;
using io::kMiB;
using io::Task;

// Fails one I/O of all that the disks get.
struct Fault {
  absl::Status Next(const std::string& disk) {
    if (countdown < 0) return absl::OkStatus();
    if (countdown-- > 0) return absl::OkStatus();
    victim = disk;
    return error;
  }

  absl::Status error;
  int countdown = -1;
  std::string victim;
};

class Disk final : public io::MemoryDevice {
 public:
  Disk(io::Loop& loop, const std::string& name, Fault& fault)
      : MemoryDevice(loop, {.name = name, .size = 16 * kMiB}), fault_(fault) {}

  Task<absl::Status> ReadV(uint64_t offset,
                           std::span<const io::Bytes> pieces) override {
    CO_RETURN_IF_ERROR(fault_.Next(info().name));
    co_return co_await MemoryDevice::ReadV(offset, pieces);
  }
  // A write that fails has landed all the same.
  Task<absl::Status> WriteV(uint64_t offset,
                            std::span<const io::ConstBytes> pieces,
                            io::Durability durability) override {
    const absl::Status status = fault_.Next(info().name);
    CO_RETURN_IF_ERROR(
        co_await MemoryDevice::WriteV(offset, pieces, durability));
    co_return status;
  }
  Task<absl::Status> Flush() override {
    CO_RETURN_IF_ERROR(fault_.Next(info().name));
    co_return co_await MemoryDevice::Flush();
  }

  // The superblock, all beside it, and the start of the data.
  std::string Front() const {
    std::string bytes(kMiB + 64 * kKiB, '\0');
    Peek(0, std::as_writable_bytes(std::span(bytes)));
    return bytes;
  }

 private:
  Fault& fault_;
};

// RAID 6 on disks 0 to 3, with a spare, a disk to add, and data.
struct Rig {
  explicit Rig(bool journal) : has_journal(journal) {
    for (int i = 0; i < 7; ++i)
      disks.push_back(std::make_shared<Disk>(loop, absl::StrCat(i), fault));
    stack = loop.Run(Stack::Create(loop, Options())).value();
    std::memset(data.data(), 0x5a, data.size());
    EXPECT_TRUE(loop.Run(array().Write(0, data.bytes())).ok());
  }
  ~Rig() { Stop(); }

  raid::Array& array() const { return stack->array(); }

  raid::CreateOptions Options() const {
    raid::CreateOptions options{.level = raid::Level::kRaid6,
                                .chunk_bytes = 4 * kKiB,
                                .member_bytes = 64 * kKiB,
                                .bitmap = !has_journal,
                                .members = {disks.begin(), disks.begin() + 4},
                                .spares = {disks[4]}};
    if (has_journal) options.journals = {disks[5]};
    return options;
  }

  void Stop() {
    if (stack) EXPECT_EQ(loop.Run(stack->Stop()), absl::OkStatus());
    stack = nullptr;
  }

  // Who does what. An I/O error may rightly have cost the victim its place.
  std::vector<std::string> Jobs(const std::string& but) const {
    std::vector<std::string> jobs;
    for (const raid::DeviceStatus& device : status.devices) {
      if (device.name == but) continue;
      jobs.push_back(absl::StrCat(device.name, " ",
                                  static_cast<int>(device.role),
                                  device.wants_replacement ? " wanted" : ""));
    }
    std::ranges::sort(jobs);
    return jobs;
  }

  std::vector<std::string> Fronts() const {
    std::vector<std::string> fronts;
    fronts.reserve(disks.size());
    for (const auto& disk : disks) fronts.push_back(disk->Front());
    return fronts;
  }

  void ExpectDataAfterRestart() {
    Stop();
    raid::AssembleOptions options{.devices = {disks.begin(), disks.end()},
                                  .uuid = status.uuid,
                                  .run_degraded = true};
    Stack::Started again = loop.Run(Stack::Assemble(loop, options));
    ASSERT_EQ(again.status(), absl::OkStatus());
    stack = *std::move(again);
    const io::Buffer read(data.size());
    ASSERT_TRUE(loop.Run(array().Read(0, read.bytes())).ok());
    EXPECT_TRUE(std::ranges::equal(read.bytes(), data.bytes()));
  }

  bool has_journal;
  io::SimulatedLoop loop;
  Fault fault;
  std::vector<std::shared_ptr<Disk>> disks;
  std::unique_ptr<Stack> stack;
  io::Buffer data{64 * kKiB};
  raid::ArrayStatus status;
};

using Step = std::function<Task<absl::Status>(Rig&)>;

class FailingCommandTest : public testing::TestWithParam<absl::StatusCode> {
 protected:
  static void Arm(Rig& rig, int io) {
    rig.fault.error = {GetParam(), "injected"};
    rig.fault.countdown = io;
  }

  // Gives how many of the runs failed.
  static int Sweep(const Step& command, const Step& prepare = nullptr) {
    int failures = 0;
    for (int io = 0;; ++io) {
      SCOPED_TRACE(absl::StrCat("I/O ", io));
      Rig rig(/*journal=*/false);
      if (prepare) EXPECT_EQ(rig.loop.Run(prepare(rig)), absl::OkStatus());
      rig.status = rig.array().Status();
      Arm(rig, io);
      const absl::Status status = rig.loop.Run(command(rig));
      rig.fault.countdown = -1;
      const std::string& victim = rig.fault.victim;
      if (victim.empty()) {
        EXPECT_EQ(status, absl::OkStatus());
        return failures;
      }
      if (!status.ok()) {
        ++failures;
        const size_t devices = rig.status.devices.size();
        const std::vector<std::string> before = rig.Jobs(victim);
        rig.status = rig.array().Status();
        EXPECT_EQ(rig.Jobs(victim), before) << status;
        EXPECT_EQ(rig.status.devices.size(), devices) << status;
        EXPECT_FALSE(rig.stack->cache().Status().attached());
      }
      rig.ExpectDataAfterRestart();
      if (!status.ok()) EXPECT_FALSE(rig.stack->cache().Status().attached());
    }
  }

  // A sweep of a command on a stopped array, which must leave every byte.
  static int SweepStopped(bool journal, const Step& command) {
    int failures = 0;
    for (int io = 0;; ++io) {
      Rig rig(journal);
      rig.Stop();
      const std::vector<std::string> before = rig.Fronts();
      Arm(rig, io);
      const absl::Status status = rig.loop.Run(command(rig));
      rig.fault.countdown = -1;
      if (rig.fault.victim.empty()) {
        EXPECT_EQ(status, absl::OkStatus());
        return failures;
      }
      if (status.ok()) continue;
      ++failures;
      EXPECT_TRUE(rig.Fronts() == before) << "I/O " << io << ": " << status;
    }
  }
};

Task<absl::Status> Create(Rig& rig) {
  CO_ASSIGN_OR_RETURN(rig.stack,
                      co_await Stack::Create(rig.loop, rig.Options()));
  co_return absl::OkStatus();
}

Task<absl::Status> TakeOutSpareAndMember(Rig& rig) {
  CO_RETURN_IF_ERROR(co_await rig.array().Remove(4));
  CO_RETURN_IF_ERROR(co_await rig.array().Fail(1));
  co_return co_await rig.array().Remove(1);
}

Task<absl::Status> Add(Rig& rig) { return rig.array().Add(rig.disks[6]); }

TEST_P(FailingCommandTest, CreateLeavesTheOldArray) {
  EXPECT_GT(SweepStopped(/*journal=*/GetParam() == absl::StatusCode::kInternal,
                         Create),
            20);
}

TEST_P(FailingCommandTest, ErasingLeavesTheSuperblock) {
  const Step erase = [](Rig& rig) {
    return raid::EraseSuperblocks(*rig.disks[0]);
  };
  EXPECT_GT(SweepStopped(/*journal=*/false, erase), 3);
}

TEST_P(FailingCommandTest, AddOfASpare) {
  const Step remove_spare = [](Rig& rig) { return rig.array().Remove(4); };
  EXPECT_GT(Sweep(Add, remove_spare), 3);
}

TEST_P(FailingCommandTest, AddToADegradedArray) {
  EXPECT_GT(Sweep(Add, TakeOutSpareAndMember), 3);
}

TEST_P(FailingCommandTest, ReAdd) {
  const Step re_add = [](Rig& rig) { return rig.array().ReAdd(rig.disks[1]); };
  EXPECT_GT(Sweep(re_add, TakeOutSpareAndMember), 3);
}

TEST_P(FailingCommandTest, Replace) {
  EXPECT_GT(Sweep([](Rig& rig) { return rig.array().Replace(0, 4); }), 0);
}

TEST_P(FailingCommandTest, Remove) {
  const int failures = Sweep([](Rig& rig) { return rig.array().Remove(4); });
  // Any error but a lack of space fails the member, and the command goes on.
  EXPECT_EQ(failures > 0, GetParam() == absl::StatusCode::kResourceExhausted);
}

TEST_P(FailingCommandTest, AddCache) {
  const Step add = [](Rig& rig) { return rig.stack->AddCache(rig.disks[6]); };
  EXPECT_GT(Sweep(add), 3);
}

INSTANTIATE_TEST_SUITE_P(Errors, FailingCommandTest,
                         testing::Values(absl::StatusCode::kInternal,
                                         absl::StatusCode::kResourceExhausted));

}  // namespace
}  // namespace nbdraid::tools
