#ifndef NBDRAID_CACHE_SESSION_H_
#define NBDRAID_CACHE_SESSION_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cache/cache_status.h"
#include "cache/checkpointer.h"
#include "cache/data_path.h"
#include "cache/races.h"
#include "cache/ssd.h"
#include "cache/start.h"
#include "cache/store.h"
#include "cache/superblock.h"
#include "io/sync.h"
#include "io/task.h"

namespace nbdraid::cache {

// One cache device, from when it is attached until it is let go.
class Session {
 public:
  Session(const Context& context, std::unique_ptr<Ssd> ssd, Contents contents);

  bool failed() const { return ssd_->failed(); }
  Checkpointer& checkpointer() { return checkpointer_; }
  void AllowFills() { data_path_.AllowFills(); }

  io::Task<absl::Status> Read(uint64_t offset,
                              std::span<const io::Bytes> pieces);

  // Runs `change`, a request to the origin, which writes `data` if it is a
  // write. It gives nothing, and has not run it, if the device fails first.
  io::Task<std::optional<absl::Status>> Change(
      uint64_t offset, uint64_t length, std::span<const io::ConstBytes> data,
      io::Task<absl::Status>& change);

  io::Task<absl::Status> SetLabel(std::string label);
  // Fills in all but the statistics.
  CacheStatus Status() const;

  // Waits for requests and background work. No request may follow.
  io::Task<> Quiesce();
  // Makes the device an empty cache.
  io::Task<absl::Status> Empty();

 private:
  void EndRequest();

  io::Loop& loop_;
  std::unique_ptr<Ssd> ssd_;
  Superblock superblock_;
  Races races_;
  Store store_;
  Checkpointer checkpointer_;
  DataPath data_path_;
  int requests_ = 0;
  io::Condition idle_{loop_};
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_SESSION_H_
