#ifndef NBDRAID_RAID_ARRAY_H_
#define NBDRAID_RAID_ARRAY_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/array_status.h"
#include "raid/format/device.h"
#include "raid/format/extension_area.h"
#include "raid/state/settings.h"
#include "raid/sync/sync_status.h"

namespace nbdraid::raid {

struct Engine;

// A running array, or a plain volume. See start.h for how to get one.
//
// It takes requests at any offset and length; page-aligned ones in page-aligned
// memory are not copied. A call that is refused changes nothing, and its error
// is one line for the user.
class Array final : public io::BlockDevice {
 public:
  explicit Array(std::unique_ptr<Engine> engine);
  // Stop must have returned, and no other call may be in progress.
  ~Array() override;

  const io::DeviceInfo& info() const override;
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  io::Task<absl::Status> Flush() override;
  io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                              io::ZeroOptions options) override;
  io::Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                              io::Durability durability) override;
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length) override;

  // Waits for writes in flight, refuses later ones, puts everything on the
  // members and marks them clean. It ends even if every device fails; what
  // could not be written then stays in the journal. It gives DataLoss if any
  // data is lost with the journal, and so does a command below that drains,
  // when data is lost meanwhile.
  io::Task<absl::Status> Stop();

  ArrayStatus Status() const;
  void ClearCounters();

  const Settings& settings() const;
  // In force on return: leaving write-back or lowering a limit drains first. A
  // bad value gives InvalidArgument.
  io::Task<absl::Status> Configure(Settings settings);
  // Settings that the devices keep for later starts: see
  // StartOptions::choose_settings. Saving replaces them all, durably, and
  // changes none that is in force. A cut leaves the old ones or the new.
  const SavedSettings& saved_settings() const;
  io::Task<absl::Status> SaveSettings(SavedSettings settings);
  // Returns once all that was dirty at the call is durable on the members.
  io::Task<absl::Status> Drain();
  io::Task<absl::Status> SetReadOnly(bool read_only);

  // As writing to md's sync_action. A check or repair has begun on return.
  io::Task<absl::Status> SetSyncAction(SyncAction action);

  // Devices are named by DeviceStatus::number.
  // Requests that hang on a device end when it is failed.
  io::Task<absl::Status> Fail(int number);
  // Takes out a faulty device, a spare, or a journal, which is drained first.
  // What a failed journal does not give back is then lost.
  io::Task<absl::Status> Remove(int number);
  // Adds a spare, overwriting what is on it. Rebuilding starts if it is needed.
  io::Task<absl::Status> Add(DevicePtr device);
  // Puts a former member back in its slot. With a bitmap, only what has changed
  // is rebuilt.
  io::Task<absl::Status> ReAdd(DevicePtr device);
  // Copies a member to a spare, and then fails it. With no spare named it takes
  // any, or waits for one.
  io::Task<absl::Status> Replace(int number, std::optional<int> spare);
  // A second journal mirrors the first. A bitmap or PPL is given up.
  io::Task<absl::Status> AddJournal(DevicePtr device);

  // Lets a cache know whether the array was written without it. BeginRun puts a
  // new random id durably in the superblocks. previous_run_id is the id found
  // at assembly, if it is certain that nothing was written outside that run.
  io::Task<absl::StatusOr<uint64_t>> BeginRun();
  std::optional<uint64_t> previous_run_id() const;

  // Hears the offset and length of data that a repair has changed.
  void OnDataMended(std::function<void(uint64_t, uint64_t)> listener);

 private:
  std::unique_ptr<Engine> engine_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ARRAY_H_
