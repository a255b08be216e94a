#ifndef NBDRAID_TESTS_ENGINE_FAULTY_DISK_H_
#define NBDRAID_TESTS_ENGINE_FAULTY_DISK_H_

#include <cstdint>
#include <set>
#include <span>
#include <utility>

#include "io/memory_device.h"
#include "io/sync.h"

namespace nbdraid::raid {

// A disk in memory that can have bad sectors, hang, and fail a chosen request.
class FaultyDisk final : public io::MemoryDevice {
 public:
  FaultyDisk(io::Loop& loop, io::DeviceInfo info, absl::Duration latency)
      : MemoryDevice(loop, std::move(info), latency), abandoned_(loop) {}

  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Flush() override;
  void Abandon() override;

  // These pages are unreadable until they are written, or healed.
  void Spoil(uint64_t offset, uint64_t pages = 1);
  void Heal() { bad_pages_.clear(); }
  // Nothing is answered until it is abandoned.
  void Hang() { hung_ = true; }
  // All requests fail after this many more.
  void DieAfter(uint64_t requests) { requests_left_ = requests; }
  bool dead() const { return dead_; }
  void CopyFrom(const FaultyDisk& other);

 private:
  io::Task<absl::Status> Admit();

  std::set<uint64_t> bad_pages_;
  bool hung_ = false;
  bool dead_ = false;
  uint64_t requests_left_ = UINT64_MAX;
  io::Condition abandoned_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_TESTS_ENGINE_FAULTY_DISK_H_
