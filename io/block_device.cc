#include "io/block_device.h"

#include <algorithm>

#include "io/status_macros.h"

namespace nbdraid::io {

Task<absl::Status> BlockDevice::Zero(uint64_t offset, uint64_t length,
                                     ZeroOptions options) {
  if (options.only_if_fast) {
    co_return absl::UnimplementedError("zeroing is no faster than writing");
  }
  const Buffer zeros = Buffer::Zeroed(std::min(length, kMiB));
  for (uint64_t done = 0; done < length; done += zeros.size()) {
    const size_t size = std::min<uint64_t>(zeros.size(), length - done);
    CO_RETURN_IF_ERROR(co_await Write(offset + done, zeros.bytes().first(size),
                                      options.durability));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> BlockDevice::Trim(uint64_t /*offset*/, uint64_t /*length*/,
                                     Durability /*durability*/) {
  co_return absl::OkStatus();
}

Task<absl::StatusOr<Extent>> BlockDevice::Describe(uint64_t /*offset*/,
                                                   uint64_t length) {
  co_return Extent{.length = length};
}

Task<absl::Status> BlockDevice::Read(uint64_t offset, Bytes bytes) {
  co_return co_await ReadV(offset, {&bytes, 1});
}

Task<absl::Status> BlockDevice::Write(uint64_t offset, ConstBytes bytes,
                                      Durability durability) {
  co_return co_await WriteV(offset, {&bytes, 1}, durability);
}

}  // namespace nbdraid::io
