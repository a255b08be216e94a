#include "tools/keeper/keeper_link.h"

#include <unistd.h>

#include <array>

#include "gtest/gtest.h"
#include "io/system/export_sockets.h"

namespace nbdraid::tools {
namespace {

TEST(KeeperLinkTest, ConnectionsOutliveTheServer) {
  auto [server, keeper] = *KeeperLink::MakePair();
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const io::UniqueFd far(ends[0]);
  {
    const io::UniqueFd near(ends[1]);
    const io::ExportSocket listed(near.get(), "nbd://a,b\n");
    server.Send(KeeperLink::News::kExports);
    server.Send(KeeperLink::News::kReady);
    server = {};
  }
  std::optional<KeeperLink::Message> message = keeper.Receive();
  if (!message) FAIL();
  ASSERT_EQ(message->exports.size(), 1);
  EXPECT_EQ(message->exports[0].identity, "nbd://a,b\n");
  ASSERT_EQ(write(message->exports[0].socket.get(), "x", 1), 1);
  char byte = 0;
  EXPECT_EQ(read(far.get(), &byte, 1), 1);

  message = keeper.Receive();
  if (!message) FAIL();
  EXPECT_EQ(message->news, KeeperLink::News::kReady);
  EXPECT_TRUE(message->exports.empty());
  EXPECT_FALSE(keeper.Receive());
}

}  // namespace
}  // namespace nbdraid::tools
