#ifndef NBDRAID_RAID_STATE_DEVICE_STATUS_H_
#define NBDRAID_RAID_STATE_DEVICE_STATUS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "io/latency_histogram.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

enum class DeviceRole : uint8_t {
  kActive,
  kRebuilding,
  kReplacement,  // Being rebuilt beside the slot's active member.
  kSpare,
  kJournal,
  kFaulty,
};

using LatencyHistogram = io::LatencyHistogram;

struct DeviceTraffic {
  uint64_t reads = 0;
  uint64_t bytes_read = 0;
  uint64_t writes = 0;
  uint64_t bytes_written = 0;
  uint64_t flushes = 0;  // A durable write counts as one.
  uint64_t failed_requests = 0;
  LatencyHistogram read_latency;
  LatencyHistogram write_latency;
  LatencyHistogram flush_latency;
};

struct DeviceStatus {
  std::string name;
  int number = 0;  // Names it in calls on the array.
  Uuid uuid{};
  DeviceRole role = DeviceRole::kSpare;
  std::optional<int> slot;
  bool wants_replacement = false;
  uint64_t read_errors = 0;
  uint64_t blocks_mended = 0;     // Found wrong by a RAID 6 repair.
  uint64_t blocks_suspected = 0;  // Blamed by a RAID 6 scrub, and left alone.
  std::vector<ByteRange> bad_blocks;  // In the data area.
  std::string failure;                // Why it is faulty.
  DeviceTraffic traffic;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_DEVICE_STATUS_H_
