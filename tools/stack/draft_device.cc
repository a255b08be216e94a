#include "tools/stack/draft_device.h"

#include <algorithm>

#include "io/pieces.h"
#include "io/status_macros.h"

namespace nbdraid::tools {

io::Task<absl::Status> DraftDevice::ReadV(uint64_t offset,
                                          std::span<const io::Bytes> pieces) {
  const io::Buffer read(io::TotalSize(pieces));
  CO_RETURN_IF_ERROR(co_await device_->Read(offset, read.bytes()));
  for (const auto& [at, written] : writes_) {
    const uint64_t begin = std::max(offset, at);
    const uint64_t end = std::min(offset + read.size(), at + written.size());
    if (begin >= end) continue;
    std::ranges::copy(written.bytes().subspan(begin - at, end - begin),
                      read.data() + (begin - offset));
  }
  io::CopyToPieces(read.bytes(), pieces);
  co_return absl::OkStatus();
}

io::Task<absl::Status> DraftDevice::WriteV(
    uint64_t offset, std::span<const io::ConstBytes> pieces,
    io::Durability /*durability*/) {
  writes_.emplace_back(offset, io::JoinPieces(pieces));
  co_return absl::OkStatus();
}

}  // namespace nbdraid::tools
