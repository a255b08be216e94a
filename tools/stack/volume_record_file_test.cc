#include "tools/stack/volume_record_file.h"

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tools/stack/volume_identity.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

class RecordFileTest : public testing::Test {
 protected:
  RecordFileTest() {
    std::string name = testing::TempDir() + "/records-XXXXXX";
    root_ = mkdtemp(name.data());
    // NOLINTNEXTLINE(concurrency-mt-unsafe)
    setenv("NBDRAID_STATE_DIR", (root_ / "state/deep").c_str(), 1);
  }
  ~RecordFileTest() override { fs::remove_all(root_); }

  std::string Put(const std::string& name, const std::string& text = "") {
    fs::create_directories((root_ / name).parent_path());
    std::ofstream(root_ / name) << text << "\n";
    return root_ / name;
  }

  static std::unique_ptr<VolumeRecordStore> Open(const std::string& id) {
    return OpenVolumeRecordFile("unused", id).value();
  }

  fs::path root_;
  VolumeRecord record_ = {.journals = {{{1, 2}, {0xff}}},
                          .events = 9,
                          .dirty = true,
                          .run_id = 7,
                          .stamp = "1:2.3"};
};

TEST_F(RecordFileTest, KeepsARecordForEachVolumeWhateverItIsCalled) {
  const std::string odd = "../a b\ndirty\n\xff";
  ASSERT_TRUE(Open(odd)->Save(record_).ok());
  EXPECT_EQ(*Open(odd)->Load(), record_);
  EXPECT_EQ(*Open("other")->Load(), VolumeRecord());

  const VolumeRecord none_current = {.journals = std::vector<raid::Uuid>()};
  ASSERT_TRUE(Open(odd)->Save(none_current).ok());
  EXPECT_EQ(*Open(odd)->Load(), none_current);
  ASSERT_TRUE(Open(odd)->Save({}).ok());
  EXPECT_TRUE(fs::is_empty(root_ / "state/deep"));
}

TEST_F(RecordFileTest, ARecordCutShortIsNeverTakenForAnother) {
  ASSERT_TRUE(Open("v")->Save(record_).ok());
  const fs::path file = *fs::directory_iterator(root_ / "state/deep");
  for (uintmax_t size = fs::file_size(file) - 1; size-- > 0;) {
    fs::resize_file(file, size);
    EXPECT_TRUE(absl::IsDataLoss(Open("v")->Load().status())) << size;
  }
}

TEST_F(RecordFileTest, AFileIsTheSameThroughALinkAndNotAsACopy) {
  const std::string file = Put("file");
  fs::create_symlink(file, root_ / "link");
  EXPECT_EQ(*VolumeIdentity(file), *VolumeIdentity(root_ / "link"));
  EXPECT_NE(*VolumeIdentity(file), *VolumeIdentity(Put("copy")));
  EXPECT_TRUE(absl::IsNotFound(VolumeIdentity(root_ / "absent").status()));
}

TEST_F(RecordFileTest, ADiskIsKnownByWhatOutlastsItsName) {
  Put("sdb/device/wwid", "naa.5000c500a1b2c3d4  ");
  Put("sdb/sdb2/partition", "2");
  Put("sdb/sdb2/start", "2048");
  Put("dm-3/dm/uuid", "LVM-abc");
  Put("vda/serial");
  const std::string file = Put("file");
  Put("loop0/loop/backing_file", file);
  Put("loop0/loop/offset", "4096");
  EXPECT_EQ(DiskIdentity(root_ / "sdb"), "disk:naa.5000c500a1b2c3d4");
  EXPECT_EQ(DiskIdentity(root_ / "sdb/sdb2"), "disk:naa.5000c500a1b2c3d4@2048");
  EXPECT_EQ(DiskIdentity(root_ / "dm-3"), "disk:LVM-abc");
  EXPECT_EQ(DiskIdentity(root_ / "loop0"), *VolumeIdentity(file) + "+4096");
  EXPECT_EQ(DiskIdentity(root_ / "vda"), "path:/dev/vda");
}

TEST_F(RecordFileTest, AWriteRightAfterAStampChangesIt) {
  for (int round = 0; round < 5; ++round) {
    const std::string stamp = ChangeStamp(Put("file"));
    if (stamp.empty()) GTEST_SKIP() << "this file system's times prove nothing";
    EXPECT_EQ(ChangeStamp(root_ / "file"), stamp);
    EXPECT_NE(ChangeStamp(Put("file")), stamp);
  }
}

}  // namespace

}  // namespace nbdraid::tools
