#include "io/system/patience.h"

#include <optional>
#include <string>

#include "gtest/gtest.h"
#include "io/simulated_loop.h"

namespace nbdraid::io {
namespace {

class PatienceTest : public testing::Test {
 protected:
  void Pass(int seconds) { loop_.Run(loop_.Sleep(absl::Seconds(seconds))); }

  SimulatedLoop loop_;
  bool keep_waiting_ = false;
  std::string reason_;
  Patience patience_{loop_,
                     {.timeout = absl::Seconds(8),
                      .keep_waiting = [this] { return keep_waiting_; }},
                     [this](const std::string& reason) { reason_ = reason; }};
};

TEST_F(PatienceTest, ALongRequestAndThoseBehindItGetTenTimesAsLong) {
  const Patience::Wait flush(patience_, Patience::Need::kLong);
  const Patience::Wait read(patience_);
  Pass(79);
  EXPECT_EQ(reason_, "");
  Pass(12);
  EXPECT_EQ(reason_, "no answer in 1m20s");
}

TEST_F(PatienceTest, ALongRequestDoesNotExcuseAnEarlierOne) {
  const Patience::Wait read(patience_);
  const Patience::Wait flush(patience_, Patience::Need::kLong);
  Pass(10);
  EXPECT_EQ(reason_, "no answer in 8s");
}

TEST_F(PatienceTest, ALongRequestExcusesNoneOnceItHasEnded) {
  std::optional<Patience::Wait> flush(std::in_place, patience_,
                                      Patience::Need::kLong);
  const Patience::Wait behind(patience_);
  flush.reset();
  const Patience::Wait read(patience_);
  Pass(10);
  EXPECT_EQ(reason_, "no answer in 8s");
}

TEST_F(PatienceTest, WaitsForAsLongAsItIsToldTo) {
  keep_waiting_ = true;
  const Patience::Wait read(patience_);
  Pass(1000);
  EXPECT_EQ(reason_, "");
  keep_waiting_ = false;
  Pass(10);
  EXPECT_EQ(reason_, "no answer in 8s");
}

}  // namespace

}  // namespace nbdraid::io
