#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <sstream>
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
using testing::Not;

class NbdDeviceTest : public SystemFixture {
 protected:
  void TearDown() override {
    if (server_ != 0) Signal(SIGKILL);
  }

  // Starts nbdkit with these arguments, behind a filter that logs requests.
  void Serve(std::vector<std::string> words) {
    words.insert(words.begin(), {"nbdkit", "--exit-with-parent", "-U",
                                 Path("s"), "-P", Path("pid"), "--filter=log"});
    words.push_back("logfile=" + Path("log"));
    std::vector<char*> argv(words.size() + 1);
    std::ranges::transform(words, argv.begin(),
                           [](std::string& word) { return word.data(); });
    ASSERT_EQ(
        posix_spawnp(&server_, argv[0], nullptr, nullptr, argv.data(), environ),
        0);
    while (!std::filesystem::exists(Path("pid"))) {
      ASSERT_EQ(waitpid(server_, nullptr, WNOHANG), 0);
      loop_->Run(loop_->Sleep(absl::Milliseconds(2)));
    }
  }

  void Signal(int number) {
    kill(server_, number);
    if (number != SIGCONT) waitpid(server_, nullptr, WUNTRACED);
    if (number == SIGKILL) server_ = 0;
  }

  absl::StatusOr<std::unique_ptr<BlockDevice>> Open(OpenOptions options = {}) {
    return loop_->Run(OpenDevice(*loop_, "nbd+unix:///?socket=" + Path("s"),
                                 std::move(options)));
  }

  std::string Log() const {
    std::ostringstream text;
    text << std::ifstream(Path("log")).rdbuf();
    return text.str();
  }

  pid_t server_ = 0;
  const Buffer data_ = Buffer::Zeroed(4 * kMiB);
  const Bytes page_ = data_.bytes().first(kPageSize);
};

INSTANTIATE_TEST_SUITE_P(Uring, NbdDeviceTest, testing::Bool());

TEST_P(NbdDeviceTest, KeepsToTheBlockSizesOfTheServer) {
  Serve({"--filter=blocksize-policy", "memory", "16M", "blocksize-minimum=4096",
         "blocksize-preferred=4096", "blocksize-maximum=16K",
         "blocksize-error-policy=error"});
  const auto device = Open().value();
  EXPECT_EQ(device->info().block_size, 4096);
  for (size_t i = 0; i < data_.size(); ++i)
    data_.bytes()[i] = static_cast<std::byte>(i % 251);
  const std::vector<ConstBytes> from = {data_.bytes().subspan(kPageSize),
                                        page_};
  ASSERT_TRUE(
      loop_->Run(device->WriteV(kMiB, from, Durability::kDurable)).ok());
  EXPECT_THAT(Log(), HasSubstr("fua=1"));
  const Buffer copy(data_.size());
  const std::vector<Bytes> into = {copy.bytes().subspan(kPageSize),
                                   copy.bytes().first(kPageSize)};
  ASSERT_TRUE(loop_->Run(device->ReadV(kMiB, into)).ok());
  EXPECT_TRUE(std::ranges::equal(copy.bytes(), data_.bytes()));
  EXPECT_FALSE(loop_->Run(device->Describe(kMiB, kMiB)).value().zero);
  ASSERT_TRUE(loop_->Run(device->Zero(kMiB, kMiB, {})).ok());
  EXPECT_TRUE(loop_->Run(device->Describe(kMiB, kMiB)).value().zero);
  ASSERT_TRUE(loop_->Run(device->Trim(0, kMiB, Durability::kVolatile)).ok());
  EXPECT_THAT(Log(), HasSubstr("Trim"));
}

TEST_P(NbdDeviceTest, MakesUpForNoFuaAndNoZeroing) {
  Serve({"--filter=fua", "--filter=nozero", "memory", "16M"});
  const auto device = Open().value();
  ASSERT_TRUE(loop_->Run(device->Write(0, data_.bytes())).ok());
  EXPECT_THAT(Log(), Not(HasSubstr("Flush")));
  ASSERT_TRUE(loop_->Run(device->Write(0, page_, Durability::kDurable)).ok());
  EXPECT_THAT(Log(), HasSubstr("Flush"));
  EXPECT_TRUE(absl::IsUnimplemented(
      loop_->Run(device->Zero(0, kMiB, {.only_if_fast = true}))));
  EXPECT_TRUE(loop_->Run(device->Zero(8 * kMiB, kMiB, {})).ok());
  EXPECT_THAT(Log(), HasSubstr("offset=0x800000 count=0x100000"));
}

TEST_P(NbdDeviceTest, MakesUpForNoFlush) {
  Serve({"eval", "get_size=echo 16M", "pread=exit 1", "pwrite=cat >/dev/null",
         "can_write=exit 0", "can_fua=echo native"});
  const auto device = Open().value();
  ASSERT_TRUE(loop_->Run(device->Write(0, page_)).ok());
  ASSERT_TRUE(loop_->Run(device->Flush()).ok());
  EXPECT_THAT(Log(), HasSubstr("count=0x1000 fua=1"));
  EXPECT_THAT(Log(), Not(HasSubstr("Flush")));
}

TEST_P(NbdDeviceTest, AnErrorInOneRequestIsNotTheEnd) {
  Serve({"full", "16M"});
  const auto device = Open().value();
  EXPECT_TRUE(absl::IsResourceExhausted(loop_->Run(device->Write(0, page_))));
  EXPECT_TRUE(loop_->Run(device->Read(0, page_)).ok());
}

TEST_P(NbdDeviceTest, ADropIsTheEnd) {
  Serve({"memory", "16M"});
  const auto device = Open().value();
  Signal(SIGSTOP);
  TaskGroup requests(*loop_);
  requests.Spawn(device->Write(0, data_.bytes()));
  requests.Spawn(device->Flush());
  Signal(SIGKILL);
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(requests.Join())));
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(device->Read(0, page_))));
}

TEST_P(NbdDeviceTest, ADropWhileIdleIsNoMereIoError) {
  Serve({"memory", "16M"});
  const auto device = Open().value();
  Signal(SIGKILL);
  EXPECT_EQ(loop_->Run(device->Read(0, page_)).code(),
            absl::StatusCode::kUnavailable);
}

TEST_P(NbdDeviceTest, AStallIsTheEndAlthoughTheServerComesBack) {
  Serve({"memory", "16M"});
  const auto device = Open({.timeout = absl::Seconds(2)}).value();
  Signal(SIGSTOP);
  EXPECT_THAT(loop_->Run(device->Read(0, page_)).ToString(),
              HasSubstr("no answer in 2s"));
  EXPECT_THAT(Open({.timeout = absl::Milliseconds(20)}).status().ToString(),
              HasSubstr("cannot connect: no answer"));
  Signal(SIGCONT);
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(device->Read(0, page_))));
}

TEST_P(NbdDeviceTest, AnExportIsRefusedUntilAnAbandonedWriteHasLanded) {
  Serve({"memory", "16M"});
  auto device = Open().value();
  Signal(SIGSTOP);
  std::ranges::fill(data_.bytes(), std::byte{1});
  TaskGroup requests(*loop_);
  requests.Spawn(device->Write(0, data_.bytes()));
  device->Abandon();
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(requests.Join())));
  device.reset();
  std::ranges::fill(data_.bytes(), std::byte{2});
  EXPECT_THAT(Open().status().ToString(), HasSubstr("may still land"));

  Signal(SIGCONT);
  while (device == nullptr) device = Open().value_or(nullptr);
  ASSERT_TRUE(loop_->Run(device->Read(0, data_.bytes())).ok());
  EXPECT_EQ(std::ranges::count(data_.bytes(), std::byte{1}), data_.size());
}

TEST_P(NbdDeviceTest, AnAbandonedReadKeepsNobodyOut) {
  Serve({"memory", "16M"});
  const auto device = Open().value();
  Signal(SIGSTOP);
  TaskGroup requests(*loop_);
  requests.Spawn(device->Read(0, page_));
  device->Abandon();
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(requests.Join())));
  EXPECT_THAT(Open({.timeout = absl::Milliseconds(20)}).status().ToString(),
              HasSubstr("cannot connect: no answer"));
}

TEST_P(NbdDeviceTest, DisconnectsFromAServerThatShutsDown) {
  Serve({"--filter=error", "memory", "16M", "error=ESHUTDOWN", "error-rate=1"});
  const auto device = Open().value();
  EXPECT_THAT(loop_->Run(device->Read(0, page_)).ToString(),
              HasSubstr("the server is shutting down"));
  while (Log().find("Disconnect") == std::string::npos)
    loop_->Run(loop_->Sleep(absl::Milliseconds(2)));
}

TEST_P(NbdDeviceTest, AnExportWithNoSpaceAndNoEndHasGone) {
  Serve({"--filter=error", "full", "16M", "error-pread-rate=1"});
  const auto device = Open().value();
  EXPECT_TRUE(absl::IsUnavailable(loop_->Run(device->Write(0, page_))));
}

TEST_P(NbdDeviceTest, RefusesWhatItCannotUse) {
  EXPECT_THAT(Open().status().ToString(), HasSubstr("No such file"));
  Serve({"-r", "memory", "16M"});
  EXPECT_THAT(Open().status().ToString(), HasSubstr("read-only export"));
  EXPECT_TRUE(Open({.access = Access::kReadOnly}).ok());
}

}  // namespace

}  // namespace nbdraid::io
