#include "tools/keeper/restart_policy.h"

#include "gtest/gtest.h"

namespace nbdraid::tools {
namespace {

absl::Time At(int seconds) { return absl::FromUnixSeconds(seconds); }

TEST(RestartPolicyTest, StartsThatFailShareOneMinute) {
  RestartPolicy policy;
  EXPECT_EQ(policy.StartDeadline(), absl::InfiniteFuture());
  policy.NoteReady(At(0));
  policy.NoteEnd(At(100), /*crashed=*/false);
  policy.NoteEnd(At(159), /*crashed=*/true);
  EXPECT_TRUE(policy.MayRetry(At(159)));
  EXPECT_FALSE(policy.MayRetry(At(160)));
  EXPECT_EQ(policy.StartDeadline(), At(160));

  policy.NoteReady(At(159));
  EXPECT_EQ(policy.StartDeadline(), absl::InfiniteFuture());
  policy.NoteEnd(At(170), /*crashed=*/true);
  EXPECT_TRUE(policy.MayRetry(At(229)));
}

TEST(RestartPolicyTest, AReplayMayGoOnButMayNotBeginAgain) {
  RestartPolicy policy;
  policy.NoteEnd(At(0), /*crashed=*/false);
  policy.NoteProgress(At(50));
  EXPECT_EQ(policy.StartDeadline(), At(110));
  policy.NoteEnd(At(70), /*crashed=*/true);
  EXPECT_FALSE(policy.MayRetry(At(70)));
}

// How many servers follow each other, up to 100.
int CountServers(int lifetime, bool crash) {
  RestartPolicy policy;
  int servers = 0;
  while (servers < 100 && policy.MayRetry(At(servers * lifetime))) {
    policy.NoteReady(At(servers * lifetime));
    policy.NoteEnd(At(++servers * lifetime), crash);
  }
  return servers;
}

TEST(RestartPolicyTest, OnlyPromptCrashesAreCounted) {
  EXPECT_EQ(CountServers(/*lifetime=*/1, /*crash=*/true), 30);
  EXPECT_EQ(CountServers(/*lifetime=*/1, /*crash=*/false), 100);
  EXPECT_EQ(CountServers(/*lifetime=*/15, /*crash=*/true), 100);
}

}  // namespace
}  // namespace nbdraid::tools
