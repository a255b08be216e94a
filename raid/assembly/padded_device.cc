#include "raid/assembly/padded_device.h"

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::Task;

template <typename Piece>
std::vector<Piece> FirstBytes(std::span<const Piece> pieces, uint64_t bytes) {
  std::vector<Piece> first;
  for (const Piece piece : pieces) {
    first.push_back(piece.first(std::min<uint64_t>(piece.size(), bytes)));
    bytes -= first.back().size();
  }
  return first;
}

}  // namespace

PaddedDevice::PaddedDevice(std::shared_ptr<io::BlockDevice> device)
    : device_(std::move(device)), info_(device_->info()) {
  info_.size = io::RoundUp(info_.size, io::kPageSize);
}

Task<absl::Status> PaddedDevice::ReadV(uint64_t offset,
                                       std::span<const io::Bytes> pieces) {
  const std::vector<io::Bytes> real = FirstBytes(pieces, RealBytesFrom(offset));
  std::ranges::fill(pieces.back().subspan(real.back().size()), std::byte{0});
  co_return co_await device_->ReadV(offset, real);
}

Task<absl::Status> PaddedDevice::WriteV(uint64_t offset,
                                        std::span<const io::ConstBytes> pieces,
                                        io::Durability durability) {
  const std::vector<io::ConstBytes> real =
      FirstBytes(pieces, RealBytesFrom(offset));
  co_return co_await device_->WriteV(offset, real, durability);
}

Task<absl::Status> PaddedDevice::Zero(uint64_t offset, uint64_t length,
                                      io::ZeroOptions options) {
  return device_->Zero(offset, std::min(length, RealBytesFrom(offset)),
                       options);
}

Task<absl::StatusOr<io::Extent>> PaddedDevice::Describe(uint64_t offset,
                                                        uint64_t length) {
  CO_ASSIGN_OR_RETURN(io::Extent extent,
                      co_await device_->Describe(
                          offset, std::min(length, RealBytesFrom(offset))));
  if (extent.length == RealBytesFrom(offset)) extent.length = length;
  co_return extent;
}

}  // namespace nbdraid::raid
