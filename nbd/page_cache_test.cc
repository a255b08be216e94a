#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <string>

#include "gtest/gtest.h"
#include "io/system/open_device.h"
#include "io/system/socket.h"
#include "nbd/testing/messages.h"
#include "nbd/testing/server_fixture.h"

namespace nbdraid::nbd {
namespace {

using io::kMiB;

// Counts reads, and can deny that its file is in the page cache.
struct Spy final : io::BlockDevice {
  explicit Spy(io::BlockDevice& inner) : file(inner) {}

  const io::DeviceInfo& info() const override { return file.info(); }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override {
    ++reads;
    return file.ReadV(offset, pieces);
  }
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override {
    return file.WriteV(offset, pieces, durability);
  }
  io::Task<absl::Status> Flush() override { return file.Flush(); }
  bool Locate(uint64_t offset, uint64_t length,
              std::vector<io::FileRange>& ranges) override {
    return cached && file.Locate(offset, length, ranges);
  }

  io::BlockDevice& file;
  bool cached = true;
  int reads = 0;
};

TEST(PageCacheTest, SendsWithoutReadingUntilThePagesAreGone) {
  constexpr uint32_t kLength = 7 * kMiB + 1;  // More than the socket holds.
  const Data data = SeededData(8 * kMiB);
  const std::string path = testing::TempDir() + "cached.img";
  std::ofstream(path).write(reinterpret_cast<const char*>(data.data()),
                            8 * kMiB);
  const auto loop = io::SystemLoop::Create().value();
  const auto file =
      loop->Run(io::OpenDevice(*loop, path, {.buffered = true})).value();
  Spy spy(*file);
  Server server(*loop, {{"", &spy}});
  std::array<int, 2> ends{};
  ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()), 0);
  server.Serve(io::AdoptSocket(*loop, io::UniqueFd(ends[0])));
  TestClient client(*loop, io::AdoptSocket(*loop, io::UniqueFd(ends[1])));
  client.Greet();
  client.Ask(Option::kGo, ExportChoice(""));

  for (const bool stays_cached : {true, false}) {
    for (const uint64_t offset : {3, 5000})
      client.Send(RequestMessage(Command::kRead, offset, kLength, 0, offset));
    for (int i = 0; i < 2; ++i) {
      const Data header = client.Receive(16);
      spy.cached = stays_cached;
      const auto offset = Decoder(std::span(header).last(8)).Get<uint64_t>();
      EXPECT_TRUE(std::ranges::equal(client.Receive(kLength),
                                     std::span(data).subspan(offset, kLength)));
    }
    EXPECT_EQ(spy.reads == 0, stays_cached);
  }
  EXPECT_EQ(loop->Run(server.Shutdown()), 1);
}

}  // namespace

}  // namespace nbdraid::nbd
