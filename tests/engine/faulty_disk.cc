#include "tests/engine/faulty_disk.h"

#include "io/pieces.h"
#include "io/status_macros.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> FaultyDisk::ReadV(uint64_t offset,
                                     std::span<const io::Bytes> pieces) {
  CO_RETURN_IF_ERROR(co_await Admit());
  CO_RETURN_IF_ERROR(co_await MemoryDevice::ReadV(offset, pieces));
  const auto bad = bad_pages_.lower_bound(offset / kPageSize);
  if (bad != bad_pages_.end() &&
      *bad * kPageSize < offset + io::TotalSize(pieces))
    co_return absl::InternalError("bad sector");
  co_return absl::OkStatus();
}

Task<absl::Status> FaultyDisk::WriteV(uint64_t offset,
                                      std::span<const io::ConstBytes> pieces,
                                      io::Durability durability) {
  CO_RETURN_IF_ERROR(co_await Admit());
  CO_RETURN_IF_ERROR(co_await MemoryDevice::WriteV(offset, pieces, durability));
  bad_pages_.erase(
      bad_pages_.lower_bound(offset / kPageSize),
      bad_pages_.lower_bound((offset + io::TotalSize(pieces)) / kPageSize));
  co_return absl::OkStatus();
}

Task<absl::Status> FaultyDisk::Flush() {
  CO_RETURN_IF_ERROR(co_await Admit());
  co_return co_await MemoryDevice::Flush();
}

void FaultyDisk::Abandon() {
  dead_ = true;
  abandoned_.NotifyAll();
}

void FaultyDisk::Spoil(uint64_t offset, uint64_t pages) {
  for (uint64_t i = 0; i < pages; ++i)
    bad_pages_.insert(offset / kPageSize + i);
}

void FaultyDisk::CopyFrom(const FaultyDisk& other) {
  const io::Buffer all(info().size);
  other.Peek(0, all.bytes());
  Poke(0, all.bytes());
}

Task<absl::Status> FaultyDisk::Admit() {
  while (hung_ && !dead_) co_await abandoned_.Wait();
  dead_ |= requests_left_-- == 0;
  co_return dead_ ? absl::UnavailableError("gone") : absl::OkStatus();
}

}  // namespace nbdraid::raid
