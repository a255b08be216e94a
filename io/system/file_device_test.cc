#include <algorithm>
#include <filesystem>
#include <fstream>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "io/sync.h"
#include "io/system/open_device.h"
#include "io/system/system_fixture.h"

namespace nbdraid::io {
namespace {

using testing::HasSubstr;

class FileDeviceTest : public SystemFixture {
 protected:
  FileDeviceTest() {
    std::ofstream(path_).close();
    std::filesystem::resize_file(path_, 16 * kMiB);
  }

  absl::StatusOr<std::unique_ptr<BlockDevice>> Open(OpenOptions options = {}) {
    return loop_->Run(OpenDevice(*loop_, path_, std::move(options)));
  }

  Buffer Pattern(size_t size) {
    Buffer buffer(size);
    for (size_t i = 0; i < size; ++i)
      buffer.bytes()[i] = static_cast<std::byte>(i % 251 + salt_);
    ++salt_;
    return buffer;
  }

  bool Holds(BlockDevice& device, uint64_t offset, ConstBytes expected) {
    const Buffer actual = Pattern(expected.size());
    return loop_->Run(device.Read(offset, actual.bytes())).ok() &&
           std::ranges::equal(actual.bytes(), expected);
  }

  const std::string path_ = Path("disk");
  int salt_ = 1;
};

INSTANTIATE_TEST_SUITE_P(Uring, FileDeviceTest, testing::Bool());

TEST_P(FileDeviceTest, MovesMorePiecesThanOneCallTakes) {
  for (const OpenOptions& options : {OpenOptions{}, {.buffered = true}}) {
    const auto device = Open(options).value();
    const size_t unit =
        std::max<size_t>(device->info().block_size, kSectorSize);
    const Buffer data = Pattern(3000 * unit);
    const Buffer copy = Buffer::Zeroed(data.size());
    std::vector<ConstBytes> from;
    std::vector<Bytes> into;
    for (size_t at = data.size(); at > 0; at -= unit) {
      from.emplace_back(data.bytes().subspan(at - unit, unit));
      into.push_back(copy.bytes().subspan(at - unit, unit));
    }
    ASSERT_TRUE(
        loop_->Run(device->WriteV(kPageSize, from, Durability::kDurable)).ok());
    ASSERT_TRUE(loop_->Run(device->ReadV(kPageSize, into)).ok());
    EXPECT_TRUE(std::ranges::equal(copy.bytes(), data.bytes()));
    EXPECT_TRUE(Holds(*device, kPageSize, from.front()));
    EXPECT_TRUE(loop_->Run(device->Flush()).ok());
  }
}

TEST_P(FileDeviceTest, ReachesTheEndOfAFileOfOddSize) {
  std::filesystem::resize_file(path_, 10'001);
  const auto device = Open().value();
  EXPECT_EQ(device->info().size, 10'001);
  const Buffer data = Pattern(7);
  ASSERT_TRUE(loop_->Run(device->Write(9'994, data.bytes())).ok());
  EXPECT_TRUE(Holds(*device, 9'994, data.bytes()));
  EXPECT_EQ(std::filesystem::file_size(path_), 10'001);
}

TEST_P(FileDeviceTest, ZeroesExactlyTheRange) {
  const auto device = Open().value();
  for (const bool may_deallocate : {false, true}) {
    const Buffer data = Pattern(kMiB);
    ASSERT_TRUE(loop_->Run(device->Write(0, data.bytes())).ok());
    ASSERT_TRUE(loop_
                    ->Run(device->Zero(kPageSize, 8 * kPageSize,
                                       {.may_deallocate = may_deallocate}))
                    .ok());
    std::ranges::fill(data.bytes().subspan(kPageSize, 8 * kPageSize),
                      std::byte{0});
    EXPECT_TRUE(Holds(*device, 0, data.bytes()));
  }
}

TEST_P(FileDeviceTest, DescribesUnflushedDataAsDataAndTrimmedAsHoles) {
  const auto device = Open({.buffered = true}).value();
  const auto describe = [&](uint64_t offset) {
    const Extent extent =
        loop_->Run(device->Describe(offset, 16 * kMiB - offset)).value();
    return std::pair(extent.length, extent.zero);
  };
  EXPECT_EQ(describe(0), std::pair(16 * kMiB, true));
  ASSERT_TRUE(
      loop_->Run(device->Write(4 * kMiB, Pattern(4 * kMiB).bytes())).ok());
  EXPECT_EQ(describe(0), std::pair(4 * kMiB, true));
  EXPECT_EQ(describe(4 * kMiB), std::pair(4 * kMiB, false));
  ASSERT_TRUE(
      loop_->Run(device->Trim(6 * kMiB, 2 * kMiB, Durability::kVolatile)).ok());
  EXPECT_EQ(describe(6 * kMiB), std::pair(10 * kMiB, true));
}

TEST_P(FileDeviceTest, AFileThatWasCutFailsEveryRequestAndStaysShort) {
  const Buffer page = Pattern(kPageSize);
  const auto describe = [](BlockDevice& device) -> Task<absl::Status> {
    co_return (co_await device.Describe(0, kMiB)).status();
  };
  const std::vector<std::function<Task<absl::Status>(BlockDevice&)>> requests =
      {[&](BlockDevice& device) { return device.Read(0, page.bytes()); },
       [&](BlockDevice& device) { return device.Read(kMiB, page.bytes()); },
       [&](BlockDevice& device) {
         return device.Write(16 * kMiB - kPageSize, page.bytes());
       },
       [](BlockDevice& device) { return device.Zero(2 * kMiB, kMiB, {}); },
       [](BlockDevice& device) {
         return device.Trim(0, kMiB, Durability::kVolatile);
       },
       [](BlockDevice& device) { return device.Flush(); },
       describe};
  for (const bool buffered : {false, true}) {
    for (const auto& request : requests) {
      std::filesystem::resize_file(path_, 16 * kMiB);
      const auto device = Open({.buffered = buffered}).value();
      ASSERT_TRUE(loop_->Run(device->Write(0, page.bytes())).ok());
      std::filesystem::resize_file(path_, kMiB);
      EXPECT_EQ(loop_->Run(request(*device)),
                absl::UnavailableError(
                    path_ + ": it has shrunk from 16777216 to 1048576 bytes"));
      EXPECT_EQ(std::filesystem::file_size(path_), kMiB);
      std::filesystem::resize_file(path_, 16 * kMiB);
      EXPECT_TRUE(
          absl::IsUnavailable(loop_->Run(device->Read(0, page.bytes()))));
    }
  }
}

TEST_P(FileDeviceTest, AbandoningEndsRequestsAndLeavesTheirMemoryAlone) {
  const Buffer data = Pattern(8 * kMiB);
  auto device = Open().value();
  ASSERT_TRUE(loop_->Run(device->Write(0, data.bytes())).ok());
  TaskGroup requests(*loop_);
  requests.Spawn(device->Read(0, data.bytes()));
  device->Abandon();
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(requests.Join())));
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(device->Flush())));
  std::ranges::fill(data.bytes(), std::byte{0});
  device.reset();
  // It opens once the kernel is done.
  while (!Open().ok()) continue;
  EXPECT_EQ(std::ranges::count(data.bytes(), std::byte{0}), data.size());
}

TEST_P(FileDeviceTest, IsExclusiveExceptForInspection) {
  auto first = Open({.access = Access::kReadOnly}).value();
  EXPECT_TRUE(absl::IsPermissionDenied(
      loop_->Run(first->Write(0, Pattern(kPageSize).bytes()))));
  EXPECT_THAT(Open().status().ToString(),
              HasSubstr("FAILED_PRECONDITION: " + path_ + " is in use"));
  EXPECT_TRUE(Open({.access = Access::kInspect}).ok());
  first.reset();
  EXPECT_TRUE(Open().ok());
}

TEST_P(FileDeviceTest, RefusesWhatIsNotStorage) {
  EXPECT_TRUE(
      absl::IsNotFound(loop_->Run(OpenDevice(*loop_, Path("none"))).status()));
  EXPECT_TRUE(absl::IsInvalidArgument(
      loop_->Run(OpenDevice(*loop_, directory_)).status()));
}

TEST_P(FileDeviceTest, KnowsOneDeviceUnderTwoNames) {
  const auto identity = [](const std::string& name) {
    return DeviceIdentity(name).value();
  };
  std::filesystem::create_symlink(path_, Path("a b"));
  EXPECT_EQ(identity(path_), identity(Path("a b")));
  EXPECT_NE(identity(path_), identity(directory_));
  EXPECT_EQ(identity("nbd+unix:///x?socket=" + path_),
            identity("nbds+unix://u@/%78?socket=" + Path("a%20b")));
  EXPECT_EQ(identity("nbd://LOCALHOST"), identity("nbd://127.0.0.1:10809/"));
  EXPECT_EQ(LastingUriIdentity("nbd://Host:1/a"), "nbd host:1 a");
  EXPECT_NE(identity("nbd://localhost/a"), identity("nbd://localhost/b"));
}

}  // namespace

}  // namespace nbdraid::io
