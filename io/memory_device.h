#ifndef NBDRAID_IO_MEMORY_DEVICE_H_
#define NBDRAID_IO_MEMORY_DEVICE_H_

#include <array>
#include <cstdint>
#include <map>
#include <span>
#include <string>

#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/loop.h"

namespace nbdraid::io {

// A sparse disk in memory that counts its traffic, for tests and benchmarks.
class MemoryDevice : public BlockDevice {
 public:
  struct Traffic {
    uint64_t reads = 0;
    uint64_t bytes_read = 0;
    uint64_t writes = 0;
    uint64_t bytes_written = 0;
    uint64_t flushes = 0;  // A durable write counts as one.
  };

  MemoryDevice(Loop& loop, DeviceInfo info,
               absl::Duration latency = absl::Microseconds(100))
      : loop_(loop), info_(std::move(info)), latency_(latency) {}

  const DeviceInfo& info() const override { return info_; }
  Task<absl::Status> ReadV(uint64_t offset,
                           std::span<const Bytes> pieces) override;
  Task<absl::Status> WriteV(uint64_t offset, std::span<const ConstBytes> pieces,
                            Durability durability) override;
  Task<absl::Status> Flush() override;
  Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                          ZeroOptions options) override;
  Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                          Durability durability) override;
  Task<absl::StatusOr<Extent>> Describe(uint64_t offset,
                                        uint64_t length) override;

  // Direct access, which takes no time and is not counted.
  void Peek(uint64_t offset, Bytes bytes) const;
  void Poke(uint64_t offset, ConstBytes bytes);

  // Reads, or changes and flushes, fail with this until it is set back to OK.
  void FailReads(absl::Status error) { read_error_ = std::move(error); }
  void FailWrites(absl::Status error) { write_error_ = std::move(error); }

  Traffic& traffic() { return traffic_; }

 private:
  void CheckRequest(uint64_t offset, uint64_t length) const;

  Loop& loop_;
  DeviceInfo info_;
  absl::Duration latency_;
  std::map<uint64_t, std::array<std::byte, kPageSize>> pages_;
  absl::Status read_error_;
  absl::Status write_error_;
  Traffic traffic_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_MEMORY_DEVICE_H_
