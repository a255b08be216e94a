#ifndef NBDRAID_CACHE_SSD_H_
#define NBDRAID_CACHE_SSD_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "cache/cache_status.h"
#include "cache/latency.h"
#include "cache/settings.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/task.h"

namespace nbdraid::cache {

// The cache device, with an eye on its errors and its speed.
class Ssd {
 public:
  using FailureListener = std::function<void(const std::string&)>;

  Ssd(io::Loop& loop, std::shared_ptr<io::BlockDevice> device,
      const Settings& settings, FailureListener on_failure);

  io::Loop& loop() const { return loop_; }
  io::BlockDevice& device() const { return *device_; }

  // Each counts its error, and is refused once the device has failed.
  io::Task<absl::Status> Read(uint64_t offset, io::Bytes bytes);
  io::Task<absl::Status> WriteData(uint64_t offset, io::ConstBytes bytes);
  io::Task<absl::Status> WriteMetadata(uint64_t offset, io::ConstBytes bytes,
                                       io::Durability durability);
  io::Task<absl::Status> Flush();
  io::Task<> Discard(uint64_t offset, uint64_t length);

  void CountError(const absl::Status& error);
  void Fail(absl::string_view reason);
  bool failed() const { return !failure_.empty(); }
  const std::string& failure() const { return failure_; }

  // Makes it count as congested for a while, or until its next write ends.
  void NoteStall();
  bool IsCongested() const;
  absl::Duration read_latency() const { return reads_.average(); }

  const Latencies& latencies() const { return latencies_; }
  uint64_t errors() const;
  uint64_t data_bytes_written() const { return data_bytes_written_; }
  uint64_t metadata_bytes_written() const { return metadata_bytes_written_; }

 private:
  io::Task<absl::Status> Run(io::Task<absl::Status> request,
                             io::LatencyHistogram& latency);

  io::Loop& loop_;
  std::shared_ptr<io::BlockDevice> device_;
  const Settings& settings_;
  FailureListener on_failure_;
  std::string failure_;
  double errors_ = 0;
  Latencies latencies_;
  Latency reads_;
  Latency writes_;
  absl::Time stalled_until_ = absl::InfinitePast();
  uint64_t data_bytes_written_ = 0;
  uint64_t metadata_bytes_written_ = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_SSD_H_
