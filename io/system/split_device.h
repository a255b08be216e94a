#ifndef NBDRAID_IO_SYSTEM_SPLIT_DEVICE_H_
#define NBDRAID_IO_SYSTEM_SPLIT_DEVICE_H_

#include <cstdint>
#include <span>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/sync.h"
#include "io/system/scatter.h"

namespace nbdraid::io {

// What files and NBD servers have in common: a request is cut into parts, a
// bounded number of which are in flight; flushes are shared; and a device that
// has hung, gone or failed a flush stays failed.
class SplitDevice : public BlockDevice {
 public:
  const DeviceInfo& info() const final { return info_; }
  Task<absl::Status> ReadV(uint64_t offset,
                           std::span<const Bytes> pieces) final;
  Task<absl::Status> WriteV(uint64_t offset, std::span<const ConstBytes> pieces,
                            Durability durability) final;
  Task<absl::Status> Flush() final;
  Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                          ZeroOptions options) final;
  Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                          Durability durability) final;
  void Abandon() final;

 protected:
  struct Limits {
    size_t part_bytes;
    size_t zero_part_bytes;
    size_t bytes_in_flight;
    size_t parts_in_flight;
    bool has_fua;
  };

  SplitDevice(Loop& loop, DeviceInfo info, Limits limits);

  // Reads a prefix of `part` if that takes no waiting, and returns its length.
  virtual size_t ReadAtOnce(uint64_t /*offset*/, const Scatter& /*part*/) {
    return 0;
  }
  virtual Task<absl::Status> ReadPart(uint64_t offset, Scatter part) = 0;
  virtual Task<absl::Status> WritePart(uint64_t offset, Scatter part,
                                       bool fua) = 0;
  // Unimplemented if the only way is to write zeros. Ignores the durability.
  virtual Task<absl::Status> ZeroPart(uint64_t offset, uint64_t length,
                                      ZeroOptions options) = 0;
  // OK if the device cannot discard.
  virtual Task<absl::Status> TrimPart(uint64_t offset, uint64_t length) = 0;
  virtual Task<absl::Status> FlushCache() = 0;
  // Makes the parts in flight end soon, without waiting for the device.
  virtual void AbandonParts() = 0;

  // From now on every request is Unavailable, for the first reason given.
  void Fail(absl::string_view reason);
  const absl::Status& failure() const { return failure_; }
  bool has_unflushed_changes() const { return changes_ > changes_flushed_; }

  // The status for `error`, an errno, in an attempt to `action` at `offset`.
  absl::Status ErrorAt(int error, absl::string_view action,
                       uint64_t offset) const;

 private:
  absl::Status CheckWritable() const;
  Task<Semaphore::Permit> Admit(size_t bytes);
  Task<absl::Status> ZeroParts(uint64_t offset, uint64_t length,
                               ZeroOptions options);

  Loop& loop_;
  const DeviceInfo info_;
  const Limits limits_;
  Semaphore in_flight_;
  Semaphore flushing_;
  // Whoever had the device before may have left something unflushed.
  uint64_t changes_ = 1;
  uint64_t changes_flushed_ = 0;
  absl::Status failure_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SPLIT_DEVICE_H_
