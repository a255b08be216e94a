#include "raid/format/undo_log.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "io/status_macros.h"
#include "raid/format/device.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> UndoLog::Save(io::BlockDevice& device, ByteRange range) {
  const io::DeviceInfo& info = device.info();
  const uint64_t unit = std::max<uint64_t>(info.block_size, io::kSectorSize);
  const uint64_t begin = io::RoundDown(range.offset, unit);
  const uint64_t end =
      std::min(io::RoundUp(range.offset + range.length, unit), info.size);
  io::Buffer content(end - begin);
  CO_RETURN_IF_ERROR(
      About(device, co_await device.Read(begin, content.bytes())));
  entries_.push_back(
      {.device = &device, .offset = begin, .content = std::move(content)});
  co_return absl::OkStatus();
}

Task<absl::Status> UndoLog::Erase(io::BlockDevice& device, ByteRange range) {
  CO_RETURN_IF_ERROR(co_await Save(device, range));
  const Entry& saved = entries_.back();
  const io::Buffer erased(saved.content.size());
  std::ranges::copy(saved.content.bytes(), erased.data());
  std::ranges::fill(
      erased.bytes().subspan(range.offset - saved.offset, range.length),
      std::byte{0});
  co_return About(device, co_await device.Write(saved.offset, erased.bytes(),
                                                io::Durability::kDurable));
}

Task<> UndoLog::Restore() {
  for (; !entries_.empty(); entries_.pop_back()) {
    const Entry& entry = entries_.back();
    (co_await entry.device->Write(entry.offset, entry.content.bytes(),
                                  io::Durability::kDurable))
        .IgnoreError();
  }
}

}  // namespace nbdraid::raid
