#include "control/metrics_families.h"

#include <cmath>
#include <limits>
#include <map>
#include <nlohmann/json.hpp>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "control/table.h"

namespace nbdraid::control {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;
using prometheus::MetricType;

// Prometheus drops a whole scrape for one label that is not UTF-8.
std::string ValidUtf8(const std::string& text) {
  using nlohmann::json;
  return json::parse(
             json(text).dump(-1, ' ', false, json::error_handler_t::replace))
      .get<std::string>();
}

ClientMetric Labelled(const View& view) {
  ClientMetric sample;
  sample.label.push_back({"array", ValidUtf8(view.all.name)});
  if (view.device != nullptr) {
    sample.label.push_back({"device", ValidUtf8(view.device->name)});
    // A faulty device and its successor may have one name.
    sample.label.push_back({"number", absl::StrCat(view.device->number)});
  }
  return sample;
}

ClientMetric::Histogram Cumulative(const io::LatencyHistogram& latency) {
  ClientMetric::Histogram histogram;
  histogram.sample_sum = absl::ToDoubleSeconds(latency.total);
  int exponent = 0;
  for (const uint64_t count : latency.buckets) {
    histogram.sample_count += count;
    histogram.bucket.push_back({.cumulative_count = histogram.sample_count,
                                .upper_bound = std::ldexp(1e-6, exponent++)});
  }
  histogram.bucket.back().upper_bound = std::numeric_limits<double>::infinity();
  return histogram;
}

MetricFamily Latencies(const Snapshot& snapshot) {
  MetricFamily family{.name = "nbdraid_device_latency_seconds",
                      .help = "How long the device took to answer.",
                      .type = MetricType::Histogram};
  const auto add = [&](ClientMetric sample, const char* operation,
                       const io::LatencyHistogram& latency) {
    sample.label.push_back({"operation", operation});
    sample.histogram = Cumulative(latency);
    family.metric.push_back(std::move(sample));
  };
  for (const raid::DeviceStatus& device : snapshot.array.devices) {
    const ClientMetric sample = Labelled({snapshot, &device});
    add(sample, "read", device.traffic.read_latency);
    add(sample, "write", device.traffic.write_latency);
    add(sample, "flush", device.traffic.flush_latency);
  }
  if (const cache::CacheStatus& cache = snapshot.cache; cache.attached()) {
    ClientMetric sample = Labelled({snapshot});
    sample.label.push_back({"device", ValidUtf8(cache.device)});
    sample.label.push_back({"number", "cache"});
    add(sample, "read", cache.latencies.read);
    add(sample, "write", cache.latencies.write);
    add(sample, "flush", cache.latencies.flush);
  }
  return family;
}

}  // namespace

std::vector<MetricFamily> MetricFamilies(const Snapshot& snapshot) {
  std::map<std::string, MetricFamily> by_name;
  for (const Entry& entry : ListEntries(snapshot)) {
    if (!entry.attribute.metric) continue;
    const Metric& metric = *entry.attribute.metric;
    MetricFamily& family = by_name[metric.name];
    family.name = "nbdraid_" + metric.name;
    family.help = entry.attribute.help;
    ClientMetric& sample = family.metric.emplace_back(Labelled(entry.view));
    if (metric.name.ends_with("_total")) {
      family.type = MetricType::Counter;
      sample.counter.value = metric.value(entry.view);
    } else {
      family.type = MetricType::Gauge;
      sample.gauge.value = metric.value(entry.view);
    }
  }
  std::vector<MetricFamily> families = {Latencies(snapshot)};
  for (auto& [name, family] : by_name) families.push_back(std::move(family));
  return families;
}

}  // namespace nbdraid::control
