#ifndef NBDRAID_RAID_STATE_ARRAY_DEVICE_H_
#define NBDRAID_RAID_STATE_ARRAY_DEVICE_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/task.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/state/device_status.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"

namespace nbdraid::raid {

// A device's place in its array.
struct DeviceState {
  DeviceRole role = DeviceRole::kSpare;
  int slot = -1;
  // While it is being rebuilt: how far, and how far that is durable.
  Row rebuilt;
  Row rebuilt_durably;
  // Rows beyond `rebuilt` that it was given out of turn, since they are in use.
  RowSet ahead;
  RowSet rebuilt_in_maps;  // All that its row maps say that it has.
  bool rebuild_by_bitmap = false;
  bool wants_replacement = false;
  // By the user, in this run: it goes even if its copy lacks something.
  bool replacement_is_ordered = false;
  std::string failure;  // Once set, it is never written again.

  uint64_t read_errors = 0;
  double recent_read_errors = 0;
  absl::Time last_read_error = absl::InfinitePast();
  uint64_t blocks_mended = 0;
  uint64_t blocks_suspected = 0;
};

// For a device that is being rebuilt.
inline bool HasRows(const DeviceState& state, RowRange rows) {
  return rows.end <= state.rebuilt ||
         state.ahead.Covers({std::max(rows.begin, state.rebuilt), rows.end});
}

// One device of an array: a member, a spare or a journal. It counts the
// device's traffic, and shares or skips flushes where it can.
class ArrayDevice final : public io::BlockDevice {
 public:
  ArrayDevice(io::Loop& loop, DevicePtr device, Superblock own,
              DeviceState place = {})
      : superblock(std::move(own)),
        bad_blocks(superblock),
        state(std::move(place)),
        loop_(loop),
        device_(std::move(device)),
        flushing_(loop, 1) {}

  const io::DeviceInfo& info() const override { return device_->info(); }
  io::Task<absl::Status> ReadV(uint64_t offset,
                               std::span<const io::Bytes> pieces) override;
  io::Task<absl::Status> WriteV(uint64_t offset,
                                std::span<const io::ConstBytes> pieces,
                                io::Durability durability) override;
  // Once a flush has failed, all do.
  io::Task<absl::Status> Flush() override;
  io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                              io::ZeroOptions options) override;
  io::Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                                uint64_t length) override;

  void Abandon() override { device_->Abandon(); }

  // Whether its superblock can be read, which tells bad sectors from a device
  // that is away.
  io::Task<bool> Answers();
  // For reads at assembly, which are no part of its traffic.
  io::BlockDevice& uncounted() const { return *device_; }

  bool busy() const { return requests_ > 0; }
  bool flushing() const { return flushing_.in_use() > 0; }
  // How long it has had requests and answered none.
  absl::Duration SilentFor() const {
    return busy() ? loop_.Now() - silent_since_ : absl::ZeroDuration();
  }

  const std::string& name() const { return info().name; }
  int number() const { return static_cast<int>(superblock.device_number); }
  uint64_t OffsetOf(Row row) const {
    return superblock.data_offset * io::kSectorSize +
           row.value() * io::kPageSize;
  }
  bool being_rebuilt() const {
    return state.role == DeviceRole::kRebuilding ||
           state.role == DeviceRole::kReplacement;
  }
  bool zeroes_slowly() const { return zeroes_slowly_; }

  Superblock superblock;  // As last read or written.
  BadBlocks bad_blocks;
  bool bad_blocks_changed = false;
  // Its bitmap or PPL has not been written in this run.
  bool needs_setup = true;
  // What each copy of its extension area holds, or 0.
  std::array<uint64_t, 2> extension_generations{};
  // Its row maps are the last that were saved, or later ones.
  bool has_maps = false;
  DeviceState state;
  DeviceTraffic traffic;

 private:
  absl::Status Writable() const;
  // Returns the time. Each is followed by an End or a Count.
  absl::Time Begin();
  void End();
  void Count(LatencyHistogram& latency, absl::Time began,
             const absl::Status& status);

  io::Loop& loop_;
  DevicePtr device_;
  io::Semaphore flushing_;
  // An earlier process may have left writes that are not durable.
  uint64_t volatile_writes_ = 1;
  uint64_t flushed_writes_ = 0;
  absl::Status flush_error_;
  bool zeroes_slowly_ = false;
  int requests_ = 0;
  absl::Time silent_since_;
};

using ArrayDevicePtr = std::shared_ptr<ArrayDevice>;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_ARRAY_DEVICE_H_
