#include "io/system/file_device.h"

#include <fcntl.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>
#include <optional>
#include <string>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/file_calls.h"
#include "io/system/patience.h"
#include "io/system/split_device.h"

namespace nbdraid::io {
namespace {

constexpr int kPunchHole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

// A file that has shrunk grows again when it is written, and then reads as
// zeros where it was cut. A disk that was unplugged has no size, and answers as
// if it were full. So the size is looked at before each change, and after each
// call.
class FileDevice final : public SplitDevice {
 public:
  FileDevice(SystemLoop& loop, std::shared_ptr<const OpenFile> file,
             const OpenOptions& options)
      : SplitDevice(loop, file->info,
                    {.part_bytes = kMiB,
                     .zero_part_bytes = 256 * kMiB,
                     .bytes_in_flight = 4 * kMiB,
                     .parts_in_flight = loop.uses_io_uring() ? 64U : 8U,
                     .has_fua = file->direct}),
        loop_(loop),
        file_(std::move(file)),
        calls_(loop, file_),
        patience_(loop, options,
                  [this](const std::string& reason) {
                    Fail(reason);
                    Abandon();
                  }),
        seeking_(loop, 1),
        try_page_cache_(!file_->direct) {}

  Task<absl::StatusOr<Extent>> Describe(uint64_t offset,
                                        uint64_t length) override {
    const Semaphore::Permit turn = co_await seeking_.Acquire();
    CO_RETURN_IF_ERROR(failure());
    Extent extent{.length = length};
    if (!file_->is_block_device) extent = co_await FindExtent(offset, length);
    CO_RETURN_IF_ERROR(CheckSize());
    co_return extent;
  }

 private:
  size_t ReadAtOnce(uint64_t offset, const Scatter& part) override {
    if (!try_page_cache_) return 0;
    const ssize_t result = preadv2(file_->fd.get(), part.pieces.data(),
                                   static_cast<int>(part.pieces.size()),
                                   static_cast<off_t>(offset), RWF_NOWAIT);
    if (result < 0 && errno == EOPNOTSUPP) try_page_cache_ = false;
    return result > 0 && CheckSize().ok() ? result : 0;
  }

  Task<absl::Status> ReadPart(uint64_t offset, Scatter part) override {
    CO_RETURN_IF_ERROR(failure());
    const Patience::Wait wait(patience_);
    while (part.size > 0) {
      const int64_t result = co_await calls_.Read(offset, part);
      if (result <= 0) co_return Error(result, "read", offset);
      part.DropFront(result);
      offset += result;
    }
    co_return CheckSizeOnce();
  }

  Task<absl::Status> WritePart(uint64_t offset, Scatter part,
                               bool fua) override {
    CO_RETURN_IF_ERROR(CheckSize());
    const Patience::Wait wait(patience_);
    while (part.size > 0) {
      const int64_t result =
          co_await calls_.Write(offset, part, fua ? RWF_DSYNC : 0);
      if (result <= 0) co_return Error(result, "write", offset);
      part.DropFront(result);
      offset += result;
    }
    co_return CheckSizeOnce();
  }

  // On a block device both modes promise zeros. Punching fails unless the
  // device can do it without being sent them.
  Task<absl::Status> ZeroPart(uint64_t offset, uint64_t length,
                              ZeroOptions options) override {
    CO_RETURN_IF_ERROR(CheckSize());
    const Patience::Wait wait(patience_, NeedOfCache());
    int64_t result = -EOPNOTSUPP;
    if (options.may_deallocate) {
      result = co_await calls_.Allocate(kPunchHole, offset, length);
    }
    if (result == -EOPNOTSUPP &&
        !(file_->is_block_device && options.only_if_fast)) {
      result = co_await calls_.Allocate(
          FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, offset, length);
    }
    data_end_ = 0;
    if (result == -EOPNOTSUPP)
      co_return absl::UnimplementedError("no fast zeroing");
    co_return result == 0 ? CheckSize() : Error(result, "zero", offset);
  }

  Task<absl::Status> TrimPart(uint64_t offset, uint64_t length) override {
    CO_RETURN_IF_ERROR(CheckSize());
    const Patience::Wait wait(patience_, NeedOfCache());
    const int64_t result = co_await (
        file_->is_block_device ? calls_.Discard(offset, length)
                               : calls_.Allocate(kPunchHole, offset, length));
    data_end_ = 0;
    co_return result == 0 || result == -EOPNOTSUPP
        ? CheckSize()
        : Error(result, "discard", offset);
  }

  Task<absl::Status> FlushCache() override {
    const Patience::Wait wait(patience_, NeedOfCache());
    const int64_t result = co_await calls_.Sync();
    if (CheckSize().ok() && result < 0) {
      Fail(absl::StrCat("cannot flush: ", std::generic_category().message(
                                              static_cast<int>(-result))));
    }
    co_return failure();
  }

  void AbandonParts() override { calls_.Abandon(); }

  Task<Extent> FindExtent(uint64_t offset, uint64_t length) {
    if (offset < data_begin_ || offset >= data_end_) {
      const Patience::Wait wait(patience_);
      const uint64_t hole = RoundDown(std::min(co_await HoleAt(offset), length),
                                      info().block_size);
      if (hole > 0)
        co_return Extent{.length = hole, .hole = true, .zero = true};
      const int64_t end = co_await calls_.Seek(offset, SEEK_HOLE);
      if (std::cmp_less_equal(end, offset)) co_return Extent{.length = length};
      data_begin_ = offset;
      data_end_ = RoundUp(end, info().block_size);
    }
    co_return Extent{.length = std::min(data_end_ - offset, length)};
  }

  // The length of the hole that starts at `offset`; 0 when in doubt.
  Task<uint64_t> HoleAt(uint64_t offset) {
    int64_t data = co_await calls_.Seek(offset, SEEK_DATA);
    // What has been cut off the file is lost, not zero.
    if (data == -ENXIO) data = co_await calls_.Seek(0, SEEK_END);
    co_return std::cmp_greater(data, offset) ? data - offset : 0;
  }

  // Fails the device if it has shrunk. Returns its failure, for any reason.
  const absl::Status& CheckSize() {
    size_seen_in_turn_ = loop_.turns();
    if (!failure().ok()) return failure();
    if (const std::optional<uint64_t> size = ShrunkenSize(*file_)) {
      Fail(absl::StrCat("it has shrunk from ", info().size, " to ", *size,
                        " bytes"));
    }
    return failure();
  }

  // For after a call. Calls end only between the loop's turns, so one look will
  // do for all of a turn.
  const absl::Status& CheckSizeOnce() {
    return size_seen_in_turn_ == loop_.turns() ? failure() : CheckSize();
  }

  absl::Status Error(int64_t result, absl::string_view action,
                     uint64_t offset) {
    RETURN_IF_ERROR(CheckSize());
    if (result == 0)
      Fail(absl::StrCat("it has shrunk to ", offset, " bytes or less"));
    if (result == -ENODEV || result == -ENXIO || result == -ENOTCONN ||
        result == -ESTALE) {
      Fail("it has gone");
    }
    return ErrorAt(static_cast<int>(-result), action, offset);
  }

  Patience::Need NeedOfCache() const {
    return file_->direct ? Patience::Need::kUsual : Patience::Need::kLong;
  }

  const SystemLoop& loop_;
  const std::shared_ptr<const OpenFile> file_;
  FileCalls calls_;
  Patience patience_;
  Semaphore seeking_;
  bool try_page_cache_;
  std::optional<uint64_t> size_seen_in_turn_;
  // The last run of data that was found. Finding its end takes time in
  // proportion to its length, and calling a range data is never wrong.
  uint64_t data_begin_ = 0;
  uint64_t data_end_ = 0;
};

}  // namespace

std::unique_ptr<BlockDevice> MakeFileDevice(SystemLoop& loop, OpenFile file,
                                            const OpenOptions& options) {
  return std::make_unique<FileDevice>(
      loop, std::make_shared<const OpenFile>(std::move(file)), options);
}

}  // namespace nbdraid::io
