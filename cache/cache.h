#ifndef NBDRAID_CACHE_CACHE_H_
#define NBDRAID_CACHE_CACHE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cache/cache_status.h"
#include "cache/history.h"
#include "cache/settings.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::cache {

inline constexpr uint64_t kDefaultBucketBytes = 512 * io::kKiB;

struct AttachOptions {
  // Keep what is on the device if it is provably current. This is for start-up:
  // nothing may be written until Attach has returned.
  bool reuse = false;
  // For a device that is formatted: a power of two from 64 KiB to 16 MiB.
  uint64_t bucket_bytes = kDefaultBucketBytes;
};

class Session;

// A read cache over any device that takes requests at any offset and length.
// With no cache device attached it passes everything through.
//
// It holds only what the origin holds, and what is complete or durable is just
// what is so on the origin. No fault of the cache device reaches a client.
class Cache final : public io::BlockDevice {
 public:
  // Hears what the user should know: a cache that is empty, or turned off.
  using Notice = std::function<void(const std::string&)>;

  // The origin must be written only through this.
  Cache(io::Loop& loop, io::BlockDevice& origin, History& history,
        Notice notice = nullptr);
  // If a device was attached, Stop or Detach must have returned.
  ~Cache() override;

  const io::DeviceInfo& info() const override { return origin_.info(); }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Flush() override { return origin_.Flush(); }
  io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                              io::ZeroOptions options) override;
  io::Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                              io::Durability durability) override;
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length) override {
    return origin_.Describe(offset, length);
  }

  // Whether Attach would refuse to format the device.
  absl::Status CheckAttach(const io::DeviceInfo& device,
                           uint64_t bucket_bytes) const;

  // These three work under load. Attach overwrites the device, unless it is
  // refused.
  io::Task<absl::Status> Attach(std::shared_ptr<io::BlockDevice> device,
                                AttachOptions options = {});
  // Empties the device and lets go of it, whether or not it still works.
  io::Task<absl::Status> Detach();
  // Saves what is cached for the next start, and lets go of the device.
  io::Task<> Stop();

  // Forgets a range that has changed on the origin by itself. Unlike a write,
  // it may come while Attach reuses a device.
  io::Task<absl::Status> Invalidate(uint64_t offset, uint64_t length);

  CacheStatus Status() const;
  void ClearTotals() { statistics_.ClearTotals(); }
  io::Task<absl::Status> SetLabel(std::string label);

  const Settings& settings() const { return settings_; }
  void Configure(const Settings& settings) { settings_ = settings; }

 private:
  bool IsCaching() const;
  // Runs `change`, which is a request to the origin. `data` is what it writes,
  // if it is a write.
  io::Task<absl::Status> Change(uint64_t offset, uint64_t length,
                                std::span<const io::ConstBytes> data,
                                io::Task<absl::Status> change);
  io::Task<absl::Status> EndRun();
  io::Task<absl::Status> BeginRun(Session& session, bool stopping);

  io::Loop& loop_;
  io::BlockDevice& origin_;
  History& history_;
  Notice notice_;
  Settings settings_;
  Statistics statistics_;

  io::Semaphore administration_{loop_, 1};
  std::unique_ptr<Session> session_;
  bool reusing_ = false;  // Attach is.
  bool origin_written_ = false;
  // A change has gone to the origin that the latest session did not see.
  bool passed_by_ = false;
  uint64_t run_id_ = history_.previous_run_id().value_or(0);
  // A cache device may vouch for the origin's present run.
  bool run_has_cache_ = false;
  io::Semaphore run_change_{loop_, 1};
  // Changes in flight that no session knows of.
  int unseen_changes_ = 0;
  io::Condition unseen_changes_ended_{loop_};
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_CACHE_H_
