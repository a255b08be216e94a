#include "io/memory_device.h"

#include <algorithm>
#include <array>
#include <vector>

#include "glog/logging.h"
#include "io/pieces.h"
#include "io/status_macros.h"

namespace nbdraid::io {

Task<absl::Status> MemoryDevice::ReadV(uint64_t offset,
                                       std::span<const Bytes> pieces) {
  CO_RETURN_IF_ERROR(co_await Travel());
  CO_RETURN_IF_ERROR(read_error_);
  ++traffic_.reads;
  const bool bad = disk_.faults().Unreadable(offset, TotalSize(pieces));
  for (const Bytes piece : pieces) {
    CheckRequest(offset, piece.size());
    Peek(offset, piece);
    offset += piece.size();
    traffic_.bytes_read += piece.size();
  }
  co_return bad ? absl::InternalError("bad sector") : absl::OkStatus();
}

Task<absl::Status> MemoryDevice::WriteV(uint64_t offset,
                                        std::span<const ConstBytes> pieces,
                                        Durability durability) {
  CO_RETURN_IF_ERROR(co_await Travel());
  CO_RETURN_IF_ERROR(write_error_);
  ++traffic_.writes;
  if (durability == Durability::kDurable) ++traffic_.flushes;
  disk_.faults().NoteWritten(offset, TotalSize(pieces));
  for (const ConstBytes piece : pieces) {
    CheckRequest(offset, piece.size());
    Store(offset, piece, durability);
    offset += piece.size();
    traffic_.bytes_written += piece.size();
  }
  co_return absl::OkStatus();
}

Task<absl::Status> MemoryDevice::Flush() {
  const SimulatedDisk::Tick flush = disk_.BeginFlush();
  CO_RETURN_IF_ERROR(co_await Travel());
  ++traffic_.flushes;
  disk_.EndFlush(flush, write_error_.ok());
  co_return write_error_;
}

Task<absl::Status> MemoryDevice::Zero(uint64_t offset, uint64_t length,
                                      ZeroOptions options) {
  CheckRequest(offset, length);
  CO_RETURN_IF_ERROR(co_await Travel());
  CO_RETURN_IF_ERROR(write_error_);
  if (caches_writes_) {
    Store(offset, std::vector<std::byte>(length), options.durability);
  } else {
    disk_.Edit([&](DiskContent& content) { content.Punch(offset, length); });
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
  co_return disk_.content().Describe(offset, length);
}

void MemoryDevice::Abandon() {
  disk_.faults().dead = true;
  abandoned_.NotifyAll();
}

void MemoryDevice::Peek(uint64_t offset, Bytes bytes) const {
  disk_.content().Read(offset, bytes);
}

void MemoryDevice::Poke(uint64_t offset, ConstBytes bytes) {
  disk_.Edit([&](DiskContent& content) { content.Write(offset, bytes); });
}

void MemoryDevice::CopyFrom(const MemoryDevice& other) {
  disk_.Edit([&](DiskContent& content) { content = other.disk_.content(); });
}

void MemoryDevice::Spoil(uint64_t offset, uint64_t pages) {
  for (uint64_t i = 0; i < pages; ++i) {
    disk_.faults().bad_sectors.push_back(
        {.offset = RoundDown(offset, kPageSize) + i * kPageSize,
         .length = kPageSize});
  }
}

void MemoryDevice::CutPower() {
  RandomSource random(loop_.Random());
  disk_.CutPower(random);
}

Task<absl::Status> MemoryDevice::Travel() {
  while (hung_ && !dead()) co_await abandoned_.Wait();
  disk_.faults().dead |= requests_left_-- == 0;
  if (dead()) co_return absl::UnavailableError("gone");
  co_await loop_.Sleep(latency_);
  co_return absl::OkStatus();
}

void MemoryDevice::Store(uint64_t offset, ConstBytes bytes,
                         Durability durability) {
  if (!caches_writes_) return Poke(offset, bytes);
  // The cache holds whole sectors.
  const uint64_t start = RoundDown(offset, kSectorSize);
  std::vector<std::byte> sectors(RoundUp(offset + bytes.size(), kSectorSize) -
                                 start);
  Peek(start, sectors);
  std::ranges::copy(bytes, sectors.data() + (offset - start));
  disk_.EndWrite(
      disk_.BeginWrite(DiskChange::Of(start, std::array{ConstBytes(sectors)})),
      durability);
}

void MemoryDevice::CheckRequest(uint64_t offset, uint64_t length) const {
  const DeviceInfo& info = disk_.info();
  CHECK(offset <= info.size && length <= info.size - offset)
      << info.name << ": " << length << " bytes at " << offset
      << " are out of range";
  CHECK_EQ((offset | length) % info.block_size, 0U) << info.name;
}

}  // namespace nbdraid::io
