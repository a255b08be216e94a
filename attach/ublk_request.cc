#include "attach/ublk_request.h"

#include <bit>
#include <cerrno>

#include "glog/logging.h"

namespace nbdraid::attach {
namespace {

constexpr uint32_t kLongestErasure = io::kGiB;

// ublk takes only powers of two. This is the largest that divides `bytes`.
uint8_t ShiftOf(uint64_t bytes) {
  return std::countr_zero(bytes | kLongestErasure);
}

int32_t ErrnoFor(const absl::Status& status) {
  if (absl::IsPermissionDenied(status)) return EROFS;
  LOG_EVERY_T(ERROR, 5) << "a request failed: " << status.message();
  return absl::IsResourceExhausted(status) ? ENOSPC : EIO;
}

}  // namespace

ublk_params UblkParameters(const io::DeviceInfo& storage,
                           const DiskTraits& traits) {
  uint32_t attributes = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA;
  if (storage.read_only) attributes |= UBLK_ATTR_READ_ONLY;
  if (traits.rotational) attributes |= UBLK_ATTR_ROTATIONAL;
  return {
      .types = UBLK_PARAM_TYPE_BASIC | UBLK_PARAM_TYPE_DISCARD,
      .basic = {.attrs = attributes,
                .logical_bs_shift = ShiftOf(traits.sector_bytes),
                // Writing less than a page costs a read, whatever the disks.
                .physical_bs_shift = ShiftOf(io::kPageSize),
                .io_opt_shift = ShiftOf(traits.stripe_bytes),
                .io_min_shift = ShiftOf(traits.chunk_bytes),
                .max_sectors = kUblkRequestBytes / io::kSectorSize,
                .dev_sectors =
                    io::RoundDown(storage.size, traits.sector_bytes) /
                    io::kSectorSize},
      .discard = {.discard_granularity = 1U << ShiftOf(traits.stripe_bytes),
                  .max_discard_sectors = kLongestErasure / io::kSectorSize,
                  .max_write_zeroes_sectors = kLongestErasure / io::kSectorSize,
                  .max_discard_segments = 1}};
}

io::Task<int32_t> ExecuteUblkRequest(io::BlockDevice& storage,
                                     ublksrv_io_desc request,
                                     io::Bytes buffer) {
  const uint8_t operation = ublksrv_get_op(&request);
  const uint64_t offset = request.start_sector * io::kSectorSize;
  const uint64_t length = uint64_t{request.nr_sectors} * io::kSectorSize;
  const uint64_t size = storage.info().size;
  const bool moves_data =
      operation == UBLK_IO_OP_READ || operation == UBLK_IO_OP_WRITE;
  if (operation != UBLK_IO_OP_FLUSH &&
      (offset > size || length > size - offset ||
       (moves_data && length > buffer.size()))) {
    co_return -EINVAL;
  }
  const io::Durability durability = (request.op_flags & UBLK_IO_F_FUA) != 0
                                        ? io::Durability::kDurable
                                        : io::Durability::kVolatile;
  absl::Status status;
  switch (operation) {
    case UBLK_IO_OP_READ:
      status = co_await storage.Read(offset, buffer.first(length));
      break;
    case UBLK_IO_OP_WRITE:
      status = co_await storage.Write(offset, buffer.first(length), durability);
      break;
    case UBLK_IO_OP_FLUSH:
      status = co_await storage.Flush();
      break;
    case UBLK_IO_OP_DISCARD:
      status = co_await storage.Trim(offset, length, durability);
      break;
    case UBLK_IO_OP_WRITE_ZEROES:
      status = co_await storage.Zero(
          offset, length,
          {.may_deallocate = (request.op_flags & UBLK_IO_F_NOUNMAP) == 0,
           .durability = durability});
      break;
    default:
      co_return -EOPNOTSUPP;
  }
  if (!status.ok()) co_return -ErrnoFor(status);
  co_return moves_data ? static_cast<int32_t>(length) : 0;
}

}  // namespace nbdraid::attach
