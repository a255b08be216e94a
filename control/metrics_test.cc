#include "control/metrics.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>

#include "absl/strings/str_cat.h"
#include "control/metrics_families.h"
#include "prometheus/text_serializer.h"

namespace nbdraid::control {
namespace {

using ::testing::HasSubstr;

Snapshot OneDevice(const std::string& name) {
  Snapshot snapshot{.name = "md0"};
  snapshot.array.devices.push_back({.name = name, .number = 3});
  return snapshot;
}

std::string Scrape(const Snapshot& snapshot) {
  return prometheus::TextSerializer().Serialize(MetricFamilies(snapshot));
}

TEST(MetricsTest, ShowsAttributesWithTheirTypes) {
  Snapshot snapshot = OneDevice("d0");
  snapshot.array.degraded = 2;
  snapshot.array.devices[0].read_errors = 7;
  const std::string text = Scrape(snapshot);
  EXPECT_THAT(text, HasSubstr("# TYPE nbdraid_degraded "
                              "gauge\nnbdraid_degraded{array=\"md0\"} 2\n"));
  EXPECT_THAT(
      text,
      HasSubstr(
          "# TYPE nbdraid_device_read_errors_total counter\n"
          R"(nbdraid_device_read_errors_total{array="md0",device="d0",number="3"} 7)"));
}

TEST(MetricsTest, HistogramsAreCumulativeAndInSeconds) {
  Snapshot snapshot = OneDevice("d0");
  raid::LatencyHistogram& latency =
      snapshot.array.devices[0].traffic.read_latency;
  latency.buckets[0] = 1;
  latency.buckets[10] = 2;
  latency.buckets.back() = 4;
  latency.total = absl::Seconds(200);

  const prometheus::ClientMetric::Histogram histogram =
      MetricFamilies(snapshot).at(0).metric.at(0).histogram;
  EXPECT_EQ(histogram.sample_count, 7);
  EXPECT_EQ(histogram.sample_sum, 200);
  EXPECT_EQ(histogram.bucket.at(9).cumulative_count, 1);
  EXPECT_EQ(histogram.bucket.at(10).cumulative_count, 3);
  EXPECT_DOUBLE_EQ(histogram.bucket.at(10).upper_bound, 0.001024);
  EXPECT_THAT(Scrape(snapshot), HasSubstr(R"(operation="read",le="+Inf"} 7)"));
}

TEST(MetricsTest, NamesStayText) {
  EXPECT_THAT(Scrape(OneDevice("é\"} 1\n\\\xff")),
              HasSubstr(R"(device="é\"} 1\n\\)"
                        "\uFFFD\""));
}

TEST(MetricsServerTest, NamesTheCauseWhenItCannotListen) {
  const auto nothing = [] { return std::nullopt; };
  const auto first = MetricsServer::Start("127.0.0.1:0", nothing);
  ASSERT_TRUE(first.ok()) << first.status();
  const auto second = MetricsServer::Start(
      absl::StrCat("127.0.0.1:", (*first)->port()), nothing);
  EXPECT_THAT(std::string(second.status().message()), HasSubstr("in use"));
  EXPECT_FALSE(MetricsServer::Start("127.0.0.1:http", nothing).ok());
}

}  // namespace

}  // namespace nbdraid::control
