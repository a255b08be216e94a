#ifndef NBDRAID_TOOLS_STACK_PLAIN_VOLUME_H_
#define NBDRAID_TOOLS_STACK_PLAIN_VOLUME_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cache/history.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/start.h"
#include "tools/stack/volume_record.h"

namespace nbdraid::tools {

// Keeps a plain volume's record in step with its journals and its cache. It
// must outlive the array that it starts.
//
// A run is recorded only when it ends cleanly: after a crash nobody knows what
// was written next.
class PlainVolume final : public cache::History {
 public:
  PlainVolume(io::Loop& loop, std::shared_ptr<VolumeRecordStore> records,
              Offload offload)
      : loop_(loop),
        records_(std::move(records)),
        offload_(std::move(offload)),
        turn_(loop, 1) {}

  // Refuses to go without a journal that may be dirty, unless forced.
  io::Task<raid::StartedArray> Start(raid::DevicePtr volume,
                                     std::vector<raid::DevicePtr> journals,
                                     bool trust_cache,
                                     raid::StartOptions start);
  // Fails if a journal could not be recorded.
  io::Task<absl::Status> CheckRecordWritable();
  // Refuses the volume under another address. It has no UUID, so this goes by
  // its size and its first bytes, unless those are zeros.
  io::Task<absl::Status> CheckDiffers(io::BlockDevice& device);
  // To follow a successful Array::Stop, with how the array was before it.
  io::Task<absl::Status> RecordStop(bool read_only, bool lost_data);

  std::string origin_name() const override { return records_->identity(); }
  std::optional<uint64_t> previous_run_id() const override {
    return previous_run_id_;
  }
  io::Task<absl::StatusOr<uint64_t>> BeginRun() override;

 private:
  io::Task<absl::Status> RecordJournals(std::vector<raid::Uuid> journals,
                                        uint64_t events);
  // Writes it if it differs from `record_`.
  io::Task<absl::Status> Save(VolumeRecord record);
  io::Task<absl::Status> Store(const VolumeRecord& record);
  io::Task<std::string> Stamp();
  io::Task<> Call(std::function<void()> work);

  io::Loop& loop_;
  std::shared_ptr<VolumeRecordStore> records_;
  Offload offload_;
  io::Semaphore turn_;  // Held by whoever saves while the array runs.
  raid::DevicePtr volume_;
  VolumeRecord record_;  // As it is in the store.
  bool was_dirty_ = false;
  std::optional<uint64_t> previous_run_id_;
  uint64_t run_id_ = 0;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_STACK_PLAIN_VOLUME_H_
