// What differs between a block device and a file.

#include <fcntl.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <string>

#include "gtest/gtest.h"
#include "io/system/open_device.h"
#include "io/system/system_fixture.h"
#include "io/system/unique_fd.h"

namespace nbdraid::io {
namespace {

constexpr uint64_t kDiskBytes = 4 * kMiB;
constexpr uint64_t kOffset = kMiB + kPageSize;
constexpr uint64_t kLength = 2 * kMiB;

// A loop device with 4 KiB sectors, which goes when it is closed.
class DiskDeviceTest : public SystemFixture {
 protected:
  void SetUp() override {
    const UniqueFd control(open("/dev/loop-control", O_RDWR | O_CLOEXEC));
    if (!control.valid()) GTEST_SKIP() << "no loop devices";
    ASSERT_EQ(ftruncate(file_.get(), kDiskBytes), 0);
    const loop_config config{.fd = static_cast<uint32_t>(file_.get()),
                             .block_size = kPageSize,
                             .info = {.lo_flags = LO_FLAGS_AUTOCLEAR}};
    while (true) {
      path_ =
          "/dev/loop" + std::to_string(ioctl(control.get(), LOOP_CTL_GET_FREE));
      disk_ = UniqueFd(open(path_.c_str(), O_RDWR | O_CLOEXEC));
      if (ioctl(disk_.get(), LOOP_CONFIGURE, &config) == 0) return;
      ASSERT_EQ(errno, EBUSY);  // Someone else took it first.
    }
  }

  std::unique_ptr<BlockDevice> OpenAndFill(bool buffered) {
    auto device =
        loop_->Run(OpenDevice(*loop_, path_, {.buffered = buffered})).value();
    EXPECT_EQ(device->info().block_size, kPageSize);
    EXPECT_EQ(
        loop_->Run(device->Write(0, Ones().bytes(), Durability::kDurable)),
        absl::OkStatus());
    EXPECT_GE(BytesAllocated(), kDiskBytes);
    return device;
  }

  bool OnlyTheRangeIsZero(BlockDevice& device) {
    const Buffer expected = Ones();
    std::ranges::fill(expected.bytes().subspan(kOffset, kLength), std::byte{0});
    const Buffer actual(kDiskBytes);
    return loop_->Run(device.Read(0, actual.bytes())).ok() &&
           std::ranges::equal(actual.bytes(), expected.bytes());
  }

  uint64_t BytesAllocated() const {
    struct stat about{};
    EXPECT_EQ(fstat(file_.get(), &about), 0);
    return about.st_blocks * kSectorSize;
  }

  void CutFile() const { ASSERT_EQ(ftruncate(file_.get(), 0), 0); }
  // Leaves the disk with no size, as unplugging does, and the file whole.
  void Unplug() const {
    CutFile();
    ASSERT_EQ(ioctl(disk_.get(), LOOP_SET_CAPACITY, 0), 0);
    ASSERT_EQ(ftruncate(file_.get(), kDiskBytes), 0);
  }

 private:
  static Buffer Ones() {
    Buffer ones(kDiskBytes);
    std::ranges::fill(ones.bytes(), std::byte{1});
    return ones;
  }

  const UniqueFd file_{
      open(Path("disk").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600)};
  std::string path_;
  UniqueFd disk_;
};

INSTANTIATE_TEST_SUITE_P(Uring, DiskDeviceTest, testing::Bool());

TEST_P(DiskDeviceTest, DiscardsExactlyTheRange) {
  for (const bool buffered : {false, true}) {
    const auto device = OpenAndFill(buffered);
    EXPECT_EQ(loop_->Run(device->Trim(kOffset, kLength, Durability::kDurable)),
              absl::OkStatus());
    EXPECT_LT(BytesAllocated(), kDiskBytes - kLength / 2);
    EXPECT_TRUE(OnlyTheRangeIsZero(*device));
  }
}

TEST_P(DiskDeviceTest, ZeroesExactlyTheRangeAndFreesItOnlyIfAllowed) {
  for (const bool buffered : {false, true}) {
    for (const bool may_deallocate : {false, true}) {
      const auto device = OpenAndFill(buffered);
      EXPECT_EQ(loop_->Run(device->Zero(kOffset, kLength,
                                        {.may_deallocate = may_deallocate,
                                         .only_if_fast = may_deallocate})),
                absl::OkStatus());
      EXPECT_EQ(BytesAllocated() < kDiskBytes, may_deallocate);
      EXPECT_TRUE(OnlyTheRangeIsZero(*device));
    }
  }
}

TEST_P(DiskDeviceTest, AnUnpluggedDiskIsNotAFullOne) {
  const auto device = OpenAndFill(/*buffered=*/false);
  Unplug();
  EXPECT_TRUE(absl::IsUnavailable(
      loop_->Run(device->Write(0, Buffer::Zeroed(kPageSize).bytes()))));
}

TEST_P(DiskDeviceTest, ALoopDeviceWhoseFileWasCutIsNotReadAsZeros) {
  const auto device = OpenAndFill(/*buffered=*/false);
  CutFile();
  EXPECT_TRUE(absl::IsUnavailable(
      loop_->Run(device->Read(0, Buffer(kPageSize).bytes()))));
}

}  // namespace

}  // namespace nbdraid::io
