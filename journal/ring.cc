#include "journal/ring.h"

#include <algorithm>
#include <utility>

#include "io/crc32c.h"
#include "io/status_macros.h"
#include "io/sync.h"

namespace nbdraid::journal {

using io::kPageSize;
using io::Task;

void Ring::DropCopy(const io::BlockDevice& device) {
  std::erase_if(copies_,
                [&](const Copy& copy) { return copy.device.get() == &device; });
}

Task<absl::Status> Ring::Read(Copy copy, Position position,
                              io::Bytes bytes) const {
  const uint64_t page = PageOf(position);
  const size_t before_wrap =
      std::min<uint64_t>(bytes.size(), (pages_ - page) * kPageSize);
  CO_RETURN_IF_ERROR(co_await copy.device->Read(copy.offset + page * kPageSize,
                                                bytes.first(before_wrap)));
  if (before_wrap == bytes.size()) co_return absl::OkStatus();
  co_return co_await copy.device->Read(copy.offset, bytes.subspan(before_wrap));
}

Task<absl::Status> Ring::Write(Position position,
                               std::span<const io::ConstBytes> pieces,
                               io::Durability durability) {
  const uint64_t page = PageOf(position);
  std::vector<io::ConstBytes> before_wrap;
  std::vector<io::ConstBytes> after_wrap;
  uint64_t room = (pages_ - page) * kPageSize;
  for (const io::ConstBytes piece : pieces) {
    const size_t fits = std::min<uint64_t>(room, piece.size());
    if (fits > 0) before_wrap.push_back(piece.first(fits));
    if (fits < piece.size()) after_wrap.push_back(piece.subspan(fits));
    room -= fits;
  }
  io::TaskGroup writes(loop_);
  for (const Copy& copy : copies()) {
    writes.Spawn(WriteCopy(copy, page, before_wrap, durability));
    if (!after_wrap.empty())
      writes.Spawn(WriteCopy(copy, 0, after_wrap, durability));
  }
  co_return co_await writes.Join();
}

Task<absl::Status> Ring::Flush() {
  io::TaskGroup flushes(loop_);
  for (const Copy& copy : copies()) flushes.Spawn(FlushCopy(copy));
  co_return co_await flushes.Join();
}

Task<absl::Status> Ring::ReadVerified(Position position, uint32_t checksum,
                                      io::Bytes page) const {
  absl::Status error;
  bool all_gone = true;
  for (const Copy& copy : copies()) {
    const absl::Status status = co_await Read(copy, position, page);
    if (status.ok() && io::Crc32c(seed_, page) == checksum) co_return status;
    error.Update(status);
    all_gone &= absl::IsUnavailable(status);
  }
  if (error.ok())
    co_return absl::DataLossError("a page in the journal fails its checksum");
  co_return all_gone ? error : absl::InternalError(error.message());
}

Task<absl::Status> Ring::WriteCopy(Copy copy, uint64_t page,
                                   std::span<const io::ConstBytes> pieces,
                                   io::Durability durability) {
  absl::Status status = co_await copy.device->WriteV(
      copy.offset + page * kPageSize, pieces, durability);
  if (status.ok() || absl::IsResourceExhausted(status)) co_return status;
  co_return co_await GiveUp(std::move(copy), std::move(status));
}

Task<absl::Status> Ring::FlushCopy(Copy copy) {
  absl::Status status = co_await copy.device->Flush();
  if (status.ok()) co_return status;
  co_return co_await GiveUp(std::move(copy), std::move(status));
}

Task<absl::Status> Ring::GiveUp(Copy copy, absl::Status error) {
  if (!on_failure_) co_return error;
  CO_RETURN_IF_ERROR(co_await on_failure_(*copy.device, std::move(error)));
  DropCopy(*copy.device);
  co_return absl::OkStatus();
}

}  // namespace nbdraid::journal
