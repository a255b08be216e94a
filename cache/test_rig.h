#ifndef NBDRAID_CACHE_TEST_RIG_H_
#define NBDRAID_CACHE_TEST_RIG_H_

#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cache/cache.h"
#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"

namespace nbdraid::cache {

using Data = std::vector<std::byte>;
using io::kKiB;
using io::kMiB;
inline constexpr uint64_t kBlock = 4096;
inline constexpr uint64_t kBucket = 64 * kKiB;  // It holds 15 blocks.

inline bool SameBytes(io::ConstBytes a, io::ConstBytes b) {
  return a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size()) == 0;
}

// A disk with a write cache, whose requests are listed and take as long as a
// test says.
class TestDisk : public io::MemoryDevice {
 public:
  struct Request {
    bool operator==(const Request&) const = default;

    char kind;  // 'r'ead, 'w'rite, 'z'ero or 'f'lush.
    uint64_t offset;
    uint64_t length;
  };

  TestDisk(io::Loop& loop, io::DeviceInfo info)
      : MemoryDevice(loop, info, absl::Microseconds(10)),
        loop_(loop),
        info_(std::move(info)) {
    EnableWriteCache();
  }

  const io::DeviceInfo& info() const override { return info_; }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                              io::ZeroOptions options) override;
  io::Task<absl::Status> Flush() override;

  Data Content(uint64_t offset, uint64_t length) const;
  void SetReadOnly(bool read_only) { info_.read_only = read_only; }
  // Requests fail until the power is restored.
  void PowerOff();
  void RestorePower();

  // Asked before a request takes effect, and again before it is answered.
  std::function<absl::Duration(const Request&, bool answering)> delay;
  std::vector<Request> requests;

 private:
  io::Task<> Wait(Request request, bool answering);
  io::Task<absl::Status> Change(Request request, io::ConstBytes data,
                                io::Durability durability);

  io::Loop& loop_;
  io::DeviceInfo info_;
  bool powered_ = true;
};

class TestHistory final : public History {
 public:
  std::string origin_name() const override { return name; }
  std::optional<uint64_t> previous_run_id() const override { return previous; }
  io::Task<absl::StatusOr<uint64_t>> BeginRun() override;

  std::string name = "origin";
  std::optional<uint64_t> previous;
  uint64_t stored = 0;
  absl::Status error;
};

// A cache of 1 MiB, over an origin of 16 MiB of noise.
class Rig {
 public:
  explicit Rig(uint64_t seed = 1, uint64_t origin_bytes = 16 * kMiB,
               uint32_t sector_bytes = 512);
  ~Rig() { Stop(); }

  void Attach() {
    EXPECT_EQ(loop.Run(cache->Attach(ssd, {.bucket_bytes = kBucket})),
              absl::OkStatus());
  }
  void Stop() { loop.Run(cache->Stop()); }
  void Crash();
  // A new process, which is given the cache device.
  void Start();
  void Restart() {
    Stop();
    Start();
  }
  void Sleep(absl::Duration time) { loop.Run(loop.Sleep(time)); }
  void Tune(const std::function<void(Settings&)>& change);

  Data Noise(uint64_t length);
  // Fails the test unless it gets what the origin holds.
  void Read(uint64_t offset, uint64_t length = kBlock);
  // One at a time, in an order that is no stream.
  void ReadBlocks(uint64_t first, uint64_t count);
  // How many of them the cache answers.
  uint64_t HitsIn(uint64_t first, uint64_t count);
  void Write(uint64_t offset, uint64_t length = kBlock);
  uint64_t Total(Statistic statistic) const {
    return cache->Status().statistics.Get(Period::kTotal, statistic);
  }

  io::SimulatedLoop loop;
  TestDisk origin;
  std::shared_ptr<TestDisk> ssd;
  TestHistory history;
  std::string notices;
  std::unique_ptr<Cache> cache;

 private:
  void NewCache();
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_TEST_RIG_H_
