#include "io/memory_device.h"

#include <algorithm>
#include <cstring>

#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::io {

Task<absl::Status> MemoryDevice::ReadV(uint64_t offset,
                                       std::span<const Bytes> pieces) {
  co_await loop_.Sleep(latency_);
  CO_RETURN_IF_ERROR(read_error_);
  ++traffic_.reads;
  for (const Bytes piece : pieces) {
    CheckRequest(offset, piece.size());
    Peek(offset, piece);
    offset += piece.size();
    traffic_.bytes_read += piece.size();
  }
  co_return absl::OkStatus();
}

Task<absl::Status> MemoryDevice::WriteV(uint64_t offset,
                                        std::span<const ConstBytes> pieces,
                                        Durability durability) {
  co_await loop_.Sleep(latency_);
  CO_RETURN_IF_ERROR(write_error_);
  ++traffic_.writes;
  if (durability == Durability::kDurable) ++traffic_.flushes;
  for (const ConstBytes piece : pieces) {
    CheckRequest(offset, piece.size());
    Poke(offset, piece);
    offset += piece.size();
    traffic_.bytes_written += piece.size();
  }
  co_return absl::OkStatus();
}

Task<absl::Status> MemoryDevice::Flush() {
  co_await loop_.Sleep(latency_);
  ++traffic_.flushes;
  co_return write_error_;
}

Task<absl::Status> MemoryDevice::Zero(uint64_t offset, uint64_t length,
                                      ZeroOptions /*options*/) {
  CheckRequest(offset, length);
  co_await loop_.Sleep(latency_);
  CO_RETURN_IF_ERROR(write_error_);
  const uint64_t end = offset + length;
  auto page = pages_.lower_bound(RoundDown(offset, kPageSize));
  while (page != pages_.end() && page->first < end) {
    const uint64_t from = std::max(offset, page->first);
    const uint64_t size = std::min(end, page->first + kPageSize) - from;
    std::memset(page->second.data() + from % kPageSize, 0, size);
    page = size == kPageSize ? pages_.erase(page) : std::next(page);
  }
  co_return absl::OkStatus();
}

Task<absl::Status> MemoryDevice::Trim(uint64_t offset, uint64_t length,
                                      Durability durability) {
  return Zero(offset, length, {.durability = durability});
}

Task<absl::StatusOr<Extent>> MemoryDevice::Describe(uint64_t offset,
                                                    uint64_t length) {
  CheckRequest(offset, length);
  const uint64_t end = offset + length;
  auto page = pages_.lower_bound(RoundDown(offset, kPageSize));
  if (page == pages_.end() || page->first > offset) {
    const uint64_t data =
        page == pages_.end() ? end : std::min(end, page->first);
    co_return Extent{.length = data - offset, .hole = true, .zero = true};
  }
  uint64_t hole = page->first;
  for (; page != pages_.end() && page->first == hole && hole < end; ++page) {
    hole += kPageSize;
  }
  co_return Extent{.length = std::min(hole, end) - offset};
}

void MemoryDevice::Peek(uint64_t offset, Bytes bytes) const {
  while (!bytes.empty()) {
    const size_t size = std::min(bytes.size(), kPageSize - offset % kPageSize);
    if (auto page = pages_.find(RoundDown(offset, kPageSize));
        page != pages_.end()) {
      std::memcpy(bytes.data(), page->second.data() + offset % kPageSize, size);
    } else {
      std::memset(bytes.data(), 0, size);
    }
    offset += size;
    bytes = bytes.subspan(size);
  }
}

void MemoryDevice::Poke(uint64_t offset, ConstBytes bytes) {
  while (!bytes.empty()) {
    const size_t size = std::min(bytes.size(), kPageSize - offset % kPageSize);
    std::memcpy(
        pages_[RoundDown(offset, kPageSize)].data() + offset % kPageSize,
        bytes.data(), size);
    offset += size;
    bytes = bytes.subspan(size);
  }
}

void MemoryDevice::CheckRequest(uint64_t offset, uint64_t length) const {
  CHECK(offset <= info_.size && length <= info_.size - offset)
      << info_.name << ": " << length << " bytes at " << offset
      << " are out of range";
  CHECK_EQ((offset | length) % info_.block_size, 0U) << info_.name;
}

}  // namespace nbdraid::io
