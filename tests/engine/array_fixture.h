#ifndef NBDRAID_TESTS_ENGINE_ARRAY_FIXTURE_H_
#define NBDRAID_TESTS_ENGINE_ARRAY_FIXTURE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "io/sync.h"
#include "raid/start.h"

#define ASSERT_OK(status) ASSERT_EQ(status, absl::OkStatus())
#define EXPECT_OK(status) EXPECT_EQ(status, absl::OkStatus())

namespace nbdraid::raid {

struct Workload {
  std::vector<uint64_t> offsets;
  uint64_t size = io::kPageSize;
  int depth = 1;
  bool flush_each = false;
};

// `count` offsets in order.
std::vector<uint64_t> Sequential(uint64_t count, uint64_t size);
// `count` pages of the first `bytes`, each once before any twice, as fio does
// it.
std::vector<uint64_t> Shuffled(uint64_t count, uint64_t bytes);

// An array on counting devices and a simulated clock, and a record of what it
// should hold. By default it is RAID 5 with 4 members and 64 KiB chunks, and
// all of it is in use.
class ArrayFixture : public testing::Test {
 protected:
  using Disk = std::shared_ptr<io::MemoryDevice>;

  void TearDown() override;

  Disk NewDisk(uint64_t bytes,
               absl::Duration latency = absl::Microseconds(100));
  void Create();
  absl::Status Stop();
  // Ends the array as a killed process would.
  void Kill();
  absl::Status Assemble(std::vector<DevicePtr> devices, bool force = false);
  std::vector<DevicePtr> AllDevices() const;

  template <typename Change>
  absl::Status Set(Change change) {
    Settings settings = array_->settings();
    change(settings);
    return loop_.Run(array_->Configure(settings));
  }

  io::Task<absl::Status> WritePages(uint64_t offset, uint64_t size);
  absl::Status Write(uint64_t offset, uint64_t size = io::kPageSize) {
    return loop_.Run(WritePages(offset, size));
  }
  absl::Status Play(const Workload& workload);
  absl::Status Read(uint64_t offset, uint64_t size = io::kPageSize);
  // Reads all that was written, and compares.
  absl::Status Verify();
  void Pass(absl::Duration time) { loop_.Run(loop_.Sleep(time)); }
  void WaitForSync();
  // Returns the sectors that did not match.
  uint64_t Scrub(SyncAction action);

  uint64_t DirtyPages() const {
    return array_->Status().journal.dirty_bytes / io::kPageSize;
  }
  io::MemoryDevice::Traffic MemberTraffic() const;

  io::SimulatedLoop loop_;
  CreateOptions create_{.chunk_bytes = 64 * io::kKiB, .assume_clean = true};
  StartOptions start_;
  int member_count_ = 4;
  uint64_t member_bytes_ = 256 * io::kMiB;
  uint64_t journal_bytes_ = 256 * io::kMiB;  // 0 for none.
  absl::Duration member_latency_ = absl::Microseconds(100);
  // Between one client's requests, as on a socket.
  absl::Duration time_per_mib_ = absl::ZeroDuration();

  std::vector<Disk> members_;
  Disk journal_;
  std::unique_ptr<Array> array_;
  std::string notices_;

 private:
  io::Task<absl::Status> PlayOne(const Workload& workload, uint64_t offset,
                                 io::Semaphore::Permit permit);
  io::Task<absl::Status> PlayAll(const Workload& workload);

  std::vector<uint32_t> versions_;  // By page. 0 is zeros.
  uint32_t last_version_ = 0;
  int disks_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_TESTS_ENGINE_ARRAY_FIXTURE_H_
