#ifndef NBDRAID_IO_MEMORY_DEVICE_H_
#define NBDRAID_IO_MEMORY_DEVICE_H_

#include <cstdint>
#include <span>
#include <utility>

#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/simulated_disk.h"
#include "io/sync.h"

namespace nbdraid::io {

// A SimulatedDisk whose requests each take the same time, and are counted. It
// is for tests and benchmarks.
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
      : loop_(loop),
        disk_(std::move(info), nullptr),
        latency_(latency),
        abandoned_(loop) {}

  const DeviceInfo& info() const override { return disk_.info(); }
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
  void Abandon() override;

  // Direct access, which takes no time and is not counted.
  void Peek(uint64_t offset, Bytes bytes) const;
  void Poke(uint64_t offset, ConstBytes bytes);
  void CopyFrom(const MemoryDevice& other);

  // Reads, or changes and flushes, fail with this until it is set back to OK.
  void FailReads(absl::Status error) { read_error_ = std::move(error); }
  void FailWrites(absl::Status error) { write_error_ = std::move(error); }

  // These pages are unreadable until they are written, or healed.
  void Spoil(uint64_t offset, uint64_t pages = 1);
  void Heal() { disk_.faults().bad_sectors.clear(); }
  // Nothing is answered until it is abandoned.
  void Hang() { hung_ = true; }
  // All requests fail after this many more.
  void DieAfter(uint64_t requests) { requests_left_ = requests; }
  bool dead() const { return disk_.faults().dead; }

  // Without this every write is durable at once, and a cut loses nothing.
  void EnableWriteCache() { caches_writes_ = true; }
  void CutPower();

  Traffic& traffic() { return traffic_; }

 private:
  // Waits for as long as a request takes, and fails if the disk is dead.
  Task<absl::Status> Travel();
  void Store(uint64_t offset, ConstBytes bytes, Durability durability);
  void CheckRequest(uint64_t offset, uint64_t length) const;

  Loop& loop_;
  SimulatedDisk disk_;
  absl::Duration latency_;
  bool caches_writes_ = false;
  bool hung_ = false;
  uint64_t requests_left_ = UINT64_MAX;
  Condition abandoned_;
  absl::Status read_error_;
  absl::Status write_error_;
  Traffic traffic_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_MEMORY_DEVICE_H_
