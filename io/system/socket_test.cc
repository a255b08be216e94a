#include "io/system/socket.h"

#include <array>
#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "io/sync.h"
#include "io/system/system_fixture.h"

namespace nbdraid::io {
namespace {

using SocketTest = SystemFixture;
INSTANTIATE_TEST_SUITE_P(Uring, SocketTest, testing::Bool());

TEST_P(SocketTest, CarriesMoreThanItsBufferThroughALongPath) {
  const std::string folder = Path(std::string(150, 'x'));
  std::filesystem::create_directory(folder);
  const auto listener = ListenUnix(*loop_, folder + "/s").value();
  const auto client = AdoptSocket(*loop_, ConnectUnix(folder + "/s").value());
  const auto server = loop_->Run(listener->Accept());
  const std::vector<std::byte> sent(9 * kMiB, std::byte{5});
  std::vector<std::byte> received(sent.size());
  TaskGroup both(*loop_);
  both.Spawn(client->SendAll(sent));
  both.Spawn(server->ReceiveAll(received));
  EXPECT_TRUE(loop_->Run(both.Join()).ok());
  EXPECT_TRUE(received == sent);
  client->Close();
  EXPECT_TRUE(absl::IsOutOfRange(loop_->Run(server->ReceiveAll(received))));
  listener->Close();
  EXPECT_EQ(loop_->Run(listener->Accept()), nullptr);
  EXPECT_FALSE(std::filesystem::exists(folder + "/s"));
}

TEST_P(SocketTest, ReplacesOnlyASocketThatIsAbandoned) {
  auto listener = ListenUnix(*loop_, Path("live")).value();
  EXPECT_FALSE(ListenUnix(*loop_, Path("live")).ok());
  std::filesystem::create_hard_link(Path("live"), Path("dead"));
  listener.reset();
  EXPECT_TRUE(ListenUnix(*loop_, Path("dead")).ok());
  std::ofstream(Path("file")) << "precious";
  EXPECT_FALSE(ListenUnix(*loop_, Path("file")).ok());
  EXPECT_TRUE(std::filesystem::is_regular_file(Path("file")));
}

TEST_P(SocketTest, ABarePortIsLoopbackAndCannotBeTakenTwice) {
  const TcpListeners first =
      ListenTcp(*loop_, ParseTcpAddress("0").value()).value();
  EXPECT_TRUE(first.loopback_only);
  EXPECT_NE(first.port, 0);
  EXPECT_FALSE(
      ListenTcp(*loop_, {.host = "127.0.0.1", .port = first.port}).ok());
}

TEST(ParseTcpAddressTest, TakesTheUsualForms) {
  EXPECT_EQ(ParseTcpAddress(":10809")->host, "localhost");
  EXPECT_EQ(ParseTcpAddress("[::1]:65535")->host, "::1");
  EXPECT_EQ(ParseTcpAddress("name:80")->port, 80);
  for (const char* bad :
       {"", "name", "name:", "::1", "65536", "name:-1", "name:+1"}) {
    EXPECT_FALSE(ParseTcpAddress(bad).ok()) << bad;
  }
}

}  // namespace

}  // namespace nbdraid::io
