#include "raid/assembly/write_preparation.h"

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>

#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "journal/format.h"
#include "journal/ring.h"
#include "journal/space.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {
namespace {

using io::Task;
using journal::Position;

constexpr uint64_t kCopyPages = 256;

// Writes pages of `source` to every copy. One that is unreadable is left out,
// since another copy may have it.
Task<absl::Status> CopyPages(journal::Ring& ring, journal::Ring::Copy source,
                             Position at, io::Bytes buffer) {
  const absl::Status read = co_await ring.Read(source, at, buffer);
  if (read.ok()) {
    const io::ConstBytes piece = buffer;
    co_return co_await ring.Write(at, {&piece, 1}, io::Durability::kVolatile);
  }
  if (absl::IsUnavailable(read)) co_return About(*source.device, read);
  const uint64_t pages = buffer.size() / io::kPageSize;
  for (uint64_t i = 0; pages > 1 && i < pages; ++i)
    CO_RETURN_IF_ERROR(
        co_await CopyPages(ring, source, at + i, buffer.first(io::kPageSize)));
  co_return absl::OkStatus();
}

// The next start must not meet again what made this one end the log here.
Task<absl::Status> BlankBadHead(Log& log) {
  const Position head = log.space.head();
  const io::Buffer page(io::kPageSize);
  for (const journal::Ring::Copy& copy : log.ring.copies()) {
    if ((co_await log.ring.Read(copy, head, page.bytes())).ok() &&
        !journal::MetaSequence(page.bytes(), log.ring.seed(),
                               log.ring.PageOf(head))) {
      continue;
    }
    const absl::Status status = co_await log.BlankHead();
    co_return absl::IsResourceExhausted(status) ? absl::OkStatus() : status;
  }
  co_return absl::OkStatus();
}

}  // namespace

Task<absl::Status> WritePreparation::SettleDevices() {
  // A process that was killed leaves writes that can be read and are not
  // durable.
  io::TaskGroup flushes(env_.loop);
  for (const ArrayDevicePtr& device : table_.devices())
    flushes.Spawn(writer_.FlushOrFail(device));
  CO_RETURN_IF_ERROR(co_await flushes.Join());
  CO_RETURN_IF_ERROR(table_.Health());
  // A mirror that is away may have more of the log's end than is now served.
  const bool mirror_is_away = table_.mirror_lost() &&
                              metadata_.newest().has(kFeatureMirroredJournal) &&
                              journal_.log()->space.pinned();
  if (!env_.traits.members_have_superblocks || mirror_is_away ||
      SuperblocksDisagree()) {
    table_.Touch();
  }
  co_return co_await metadata_.RecordChanges();
}

Task<absl::Status> WritePreparation::Finish() {
  if (journal_.working()) {
    absl::Status status = co_await PrepareLog();
    if (status.ok()) status = co_await BlankBadHead(*journal_.log());
    if (!journal_.suspended()) CO_RETURN_IF_ERROR(status);
  }
  if (journal_.log()) journal_.log()->mirror_lag.reset();
  co_return co_await zeroer_.FinishInterrupted();
}

// A cut can leave superblocks that disagree on roles or on being clean. Unless
// that is settled, the next assembly may go by another of them.
bool WritePreparation::SuperblocksDisagree() const {
  const Superblock& newest = metadata_.newest();
  return std::ranges::any_of(table_.devices(), [&](const ArrayDevicePtr& one) {
    return one->state.role != DeviceRole::kSpare &&
           (one->superblock.roles != newest.roles ||
            one->superblock.resync_offset != newest.resync_offset);
  });
}

Task<absl::Status> WritePreparation::PrepareLog() {
  const journal::Space& space = journal_.log()->space;
  const std::optional<Log::MirrorLag> lag = journal_.log()->mirror_lag;
  if (space.pinned()) {
    if (lag) co_return co_await LevelMirrors(*lag);
    // The log may begin after a record that is lost.
    const uint64_t tail = journal_.log()->ring.PageOf(space.tail());
    const bool recorded = std::ranges::all_of(
        table_.WithRole(DeviceRole::kJournal), [&](const ArrayDevicePtr& one) {
          return one->superblock.recovery_offset == tail * kSectorsPerPage;
        });
    co_return recorded ? absl::OkStatus() : co_await metadata_.RecordTail(tail);
  }
  const io::Semaphore::Permit pause = co_await reclaimer_.Pause();
  const absl::Status status = co_await reclaimer_.Restart();
  // On a full file system, a log that has a record can go on from it.
  const bool can_go_on =
      absl::IsResourceExhausted(status) && space.used() > 0 && !lag;
  co_return can_go_on ? absl::OkStatus() : status;
}

Task<absl::Status> WritePreparation::LevelMirrors(Log::MirrorLag lag) {
  const std::shared_ptr<Log> log = journal_.log();
  const io::Buffer buffer(kCopyPages * io::kPageSize);
  // Filling a mirror's gap must not join it up with a record that only it has.
  CO_RETURN_IF_ERROR(co_await log->BlankHead());
  for (Position at = lag.from; at < log->space.head(); at += kCopyPages) {
    const io::Bytes part = buffer.bytes().first(
        std::min(kCopyPages, log->space.head() - at) * io::kPageSize);
    CO_RETURN_IF_ERROR(co_await CopyPages(log->ring, lag.source, at, part));
  }
  CO_RETURN_IF_ERROR(co_await log->ring.Flush());
  co_return co_await metadata_.RecordTail(log->ring.PageOf(log->space.tail()));
}

}  // namespace nbdraid::raid
