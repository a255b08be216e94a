#include "io/system/nbd_device.h"

#include <algorithm>
#include <cerrno>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/nbd_client.h"
#include "io/system/split_device.h"

namespace nbdraid::io {
namespace {

using Need = Patience::Need;

// What the server said of itself in the handshake.
struct Abilities {
  explicit Abilities(nbd_handle* handle)
      : flush(nbd_can_flush(handle) == 1),
        fua(nbd_can_fua(handle) == 1),
        trim(nbd_can_trim(handle) == 1),
        zero(nbd_can_zero(handle) == 1),
        fast_zero(nbd_can_fast_zero(handle) == 1),
        allocation(
            nbd_can_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION) == 1) {
    if (const int64_t most = nbd_get_block_size(handle, LIBNBD_SIZE_MAXIMUM);
        most > 0) {
      const int64_t least = nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM);
      largest_request = RoundDown(most, std::max<int64_t>(least, 1));
    }
  }

  bool flush;
  bool fua;
  bool trim;
  bool zero;
  bool fast_zero;
  bool allocation;
  uint64_t largest_request = 32 * kMiB;
};

// NOLINTNEXTLINE(readability-non-const-parameter): libnbd fixes the type.
int KeepFirstExtent(void* data, const char* /*context*/, uint64_t /*offset*/,
                    uint32_t* entries, size_t count, int* /*error*/) {
  Extent& extent = *static_cast<Extent*>(data);
  if (count >= 2 && extent.length == 0) {
    extent = {.length = entries[0],
              .hole = (entries[1] & LIBNBD_STATE_HOLE) != 0,
              .zero = (entries[1] & LIBNBD_STATE_ZERO) != 0};
  }
  return 0;
}

// A command that is given up stays with libnbd, so each has memory of its own.
// Servers usually write through a page cache, which some have to wait for.
class NbdDevice final : public SplitDevice {
 public:
  NbdDevice(Loop& loop, DeviceInfo info, std::unique_ptr<NbdClient> client,
            const Abilities& can)
      : SplitDevice(
            loop, std::move(info),
            {.part_bytes = std::min(can.largest_request, 2 * kMiB),
             .zero_part_bytes = std::min(can.largest_request, 64 * kMiB),
             .bytes_in_flight = 8 * kMiB,
             .parts_in_flight = 64,
             .has_fua = can.fua}),
        client_(std::move(client)),
        can_(can) {}

  Task<absl::StatusOr<Extent>> Describe(uint64_t offset,
                                        uint64_t length) override {
    CO_RETURN_IF_ERROR(failure());
    const auto found = std::make_shared<Extent>();
    if (can_.allocation) {
      const int error = co_await client_->Run(
          {.memory = found},
          [&](nbd_handle* handle, nbd_completion_callback done) {
            return nbd_aio_block_status(
                handle, std::min(length, kGiB), offset,
                {.callback = KeepFirstExtent, .user_data = found.get()}, done,
                LIBNBD_CMD_FLAG_REQ_ONE);
          });
      CO_RETURN_IF_ERROR(Outcome(error, "get the block status", offset));
    }
    Extent extent = *found;
    extent.length =
        RoundDown(std::min(extent.length, length), info().block_size);
    co_return extent.length > 0 ? extent : Extent{.length = length};
  }

 private:
  Task<absl::Status> ReadPart(uint64_t offset, Scatter part) override {
    CO_RETURN_IF_ERROR(failure());
    const auto flat = std::make_shared<const Buffer>(part.size);
    const int error = co_await ReadInto(flat, offset);
    if (error == 0) part.CopyFrom(flat->bytes());
    co_return Outcome(error, "read", offset);
  }

  Task<absl::Status> WritePart(uint64_t offset, Scatter part,
                               bool fua) override {
    CO_RETURN_IF_ERROR(failure());
    const auto flat = std::make_shared<const Buffer>(part.size);
    part.CopyTo(flat->bytes());
    // Many servers do FUA by flushing everything.
    const bool flushes = fua && can_.flush && has_unflushed_changes();
    const int error = co_await client_->Run(
        {.changes_data = true,
         .need = flushes ? Need::kLong : Need::kUsual,
         .memory = flat},
        [&](nbd_handle* handle, nbd_completion_callback done) {
          return nbd_aio_pwrite(handle, flat->data(), flat->size(), offset,
                                done, DurabilityFlag(fua));
        });
    if (error == ENOSPC) co_await CheckEndIsThere();
    co_return Outcome(error, "write", offset);
  }

  Task<absl::Status> ZeroPart(uint64_t offset, uint64_t length,
                              ZeroOptions options) override {
    CO_RETURN_IF_ERROR(failure());
    int error = ENOTSUP;
    if (options.only_if_fast ? can_.fast_zero : can_.zero) {
      const uint32_t flags =
          DurabilityFlag(false) |
          (options.may_deallocate ? 0 : LIBNBD_CMD_FLAG_NO_HOLE) |
          (options.only_if_fast ? LIBNBD_CMD_FLAG_FAST_ZERO : 0);
      error = co_await client_->Run(
          {.changes_data = true, .need = Need::kLong},
          [&](nbd_handle* handle, nbd_completion_callback done) {
            return nbd_aio_zero(handle, length, offset, done, flags);
          });
    }
    if (error == ENOTSUP) co_return absl::UnimplementedError("no fast zeroing");
    if (error == ENOSPC) co_await CheckEndIsThere();
    co_return Outcome(error, "zero", offset);
  }

  Task<absl::Status> TrimPart(uint64_t offset, uint64_t length) override {
    if (!can_.trim || !failure().ok()) co_return failure();
    const int error = co_await client_->Run(
        {.changes_data = true, .need = Need::kLong},
        [&](nbd_handle* handle, nbd_completion_callback done) {
          return nbd_aio_trim(handle, length, offset, done,
                              DurabilityFlag(false));
        });
    co_return Outcome(error == ENOTSUP ? 0 : error, "discard", offset);
  }

  Task<absl::Status> FlushCache() override {
    if (!can_.flush) co_return absl::OkStatus();
    const int error = co_await client_->Run(
        {.need = Need::kLong},
        [](nbd_handle* handle, nbd_completion_callback done) {
          return nbd_aio_flush(handle, done, 0);
        });
    co_return Outcome(error, "flush", 0);
  }

  void AbandonParts() override { client_->Abandon("it was given up"); }

  Task<int> ReadInto(std::shared_ptr<const Buffer> buffer, uint64_t offset) {
    co_return co_await client_->Run(
        {.memory = buffer},
        [&](nbd_handle* handle, nbd_completion_callback done) {
          return nbd_aio_pread(handle, buffer->data(), buffer->size(), offset,
                               done, 0);
        });
  }

  // A server whose disk was unplugged has no space either, but unlike a full
  // one it cannot read.
  Task<> CheckEndIsThere() {
    const uint64_t size = std::min<uint64_t>(
        info().size, std::max<uint64_t>(info().block_size, kSectorSize));
    const int error = co_await ReadInto(std::make_shared<const Buffer>(size),
                                        info().size - size);
    if (error != 0 && client_->loss().empty())
      Fail("it has no space, and its end cannot be read, so it has shrunk");
  }

  // Without flush, every change must be durable by itself. A server with
  // neither flush nor FUA is taken to have no cache.
  uint32_t DurabilityFlag(bool fua) const {
    return fua || (can_.fua && !can_.flush) ? LIBNBD_CMD_FLAG_FUA : 0;
  }

  absl::Status Outcome(int error, absl::string_view action, uint64_t offset) {
    if (error == 0) return absl::OkStatus();
    if (!client_->loss().empty()) Fail(client_->loss());
    return ErrorAt(error, action, offset);
  }

  const std::unique_ptr<NbdClient> client_;
  const Abilities can_;
};

}  // namespace

Task<absl::StatusOr<std::unique_ptr<BlockDevice>>> OpenNbdDevice(
    SystemLoop& loop, std::string uri, OpenOptions options) {
  CO_ASSIGN_OR_RETURN(std::unique_ptr<NbdClient> client,
                      co_await NbdClient::Connect(loop, uri, options));
  nbd_handle* const handle = client->handle();
  const bool read_only = options.access != Access::kReadWrite;
  if (!read_only && nbd_is_read_only(handle) == 1) {
    co_return absl::PermissionDeniedError(absl::StrCat(
        uri, " is a read-only export; make it writable, or use --readonly"));
  }
  const uint64_t block_size =
      std::max<int64_t>(nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM), 1);
  if (block_size > kPageSize) {
    co_return absl::InvalidArgumentError(absl::StrCat(
        uri, " has blocks of ", block_size, " bytes; the most is ", kPageSize));
  }
  DeviceInfo info{
      .name = uri,
      .size = RoundDown(std::max<int64_t>(nbd_get_size(handle), 0), block_size),
      .block_size = static_cast<uint32_t>(block_size),
      .read_only = read_only};
  co_return std::make_unique<NbdDevice>(loop, std::move(info),
                                        std::move(client), Abilities(handle));
}

}  // namespace nbdraid::io
