#ifndef NBDRAID_CONTROL_METRICS_FAMILIES_H_
#define NBDRAID_CONTROL_METRICS_FAMILIES_H_

#include <vector>

#include "control/attribute.h"
#include "prometheus/metric_family.h"

namespace nbdraid::control {

// Each attribute that has a metric, and each device's latency histograms.
std::vector<prometheus::MetricFamily> MetricFamilies(const Snapshot& snapshot);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_METRICS_FAMILIES_H_
