#include "raid/log/journal.h"

#include <utility>

#include "glog/logging.h"
#include "io/status_macros.h"
#include "journal/ring.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

using io::Task;

std::shared_ptr<Log> Journal::MakeLog(
    const std::vector<ArrayDevicePtr>& journals, journal::Space space,
    uint64_t sequence) {
  const Superblock& superblock = journals[0]->superblock;
  journal::Ring ring(env_.loop, RingPages(superblock),
                     journal::ChecksumSeed(superblock.array_uuid), {},
                     [this](io::BlockDevice& device, absl::Status error) {
                       return OnCopyFailed(device, std::move(error));
                     });
  for (const ArrayDevicePtr& device : journals) ring.AddCopy(RingCopy(device));
  return std::make_shared<Log>(std::move(ring), std::move(space), sequence);
}

std::shared_ptr<Log> Journal::MakeEmptyLog(
    const std::vector<ArrayDevicePtr>& journals) {
  const journal::Space space(RingPages(journals[0]->superblock),
                             journal::Position(0));
  return MakeLog(journals, space, env_.loop.Random() % (uint64_t{1} << 31));
}

void Journal::Open(std::shared_ptr<Log> log) {
  CHECK(!log_);
  log_ = std::move(log);
  changed_.Notify();
}

void Journal::Close() {
  log_ = nullptr;
  damaged_ = false;
  set_overflowed(false);
}

void Journal::set_overflowed(bool overflowed) {
  overflowed_ = overflowed;
  changed_.Notify();
}

Task<bool> Journal::Answers() {
  for (const ArrayDevicePtr& device : table_.WithRole(DeviceRole::kJournal)) {
    if (co_await device->Answers()) co_return true;
  }
  co_return false;
}

void Journal::Fail(const absl::Status& why) {
  // A drain may outlast a stop that has failed.
  if (run_.read_only() && !run_.closing()) return;
  damaged_ |= !table_.journal_broken() && absl::IsDataLoss(why);
  for (const ArrayDevicePtr& device : table_.WithRole(DeviceRole::kJournal))
    table_.Fail(*device, why);
}

SlotSet Journal::WithheldParity(Row row) const {
  if (!log_) return {};
  const auto found = log_->without_parity.find(row);
  if (found == log_->without_parity.end() || log_->IsRetired(found->second))
    return {};
  return env_.map.RolesOf(row).parity();
}

Task<absl::Status> Journal::Append(std::span<journal::Item> items,
                                   io::Durability durability,
                                   std::span<const journal::Entry> primer) {
  const std::shared_ptr<Log> log = log_;
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  const absl::Status status =
      co_await log->writer.Append(items, durability, primer);
  moved_.Notify();
  co_return status;
}

Task<absl::StatusOr<journal::Position>> Journal::AppendNotes(
    std::span<const journal::Note> notes, io::Durability durability) {
  const std::shared_ptr<Log> log = log_;
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  const absl::StatusOr<journal::Position> pin =
      co_await log->writer.AppendNotes(notes, durability);
  moved_.Notify();
  co_return pin;
}

Task<absl::Status> Journal::Flush() {
  const std::shared_ptr<Log> log = log_;
  co_return co_await log->writer.Flush();
}

Task<> Journal::EndStretch() {
  const std::shared_ptr<Log> log = log_;
  co_await log->writer.EndStretch();
  moved_.Notify();
}

Task<absl::Status> Journal::ReadPage(journal::PageRef ref, io::Bytes page) {
  const std::shared_ptr<Log> log = log_;
  const journal::Position position = log->space.Locate(ref);
  log->space.Pin(position);
  const absl::Status status =
      co_await log->ring.ReadVerified(position, ref.checksum, page);
  log->space.Unpin(position);
  moved_.Notify();
  // A journal that lost power has forgotten what was not flushed. The version
  // before that may be sound, and only a replay can find it.
  if (absl::IsDataLoss(status) && dropped_out() &&
      position >= log->writer.durable()) {
    co_return JournalFailed();
  }
  co_return status;
}

void Journal::Unpin(journal::Position position) {
  log_->space.Unpin(position);
  moved_.Notify();
}

Task<absl::Status> Journal::MoveTail(journal::Position tail) {
  const std::shared_ptr<Log> log = log_;
  CHECK(tail < log->writer.durable())
      << "a replay would begin at a record that may be lost";
  CHECK(!log->space.PinnedBefore(tail))
      << "the tail would pass a page that is needed";
  CO_RETURN_IF_ERROR(co_await metadata_.RecordTail(log->ring.PageOf(tail)));
  log->space.MoveTail(tail);
  moved_.Notify();
  co_return absl::OkStatus();
}

Task<absl::Status> Journal::Restart() {
  const std::shared_ptr<Log> log = log_;
  CO_ASSIGN_OR_RETURN(const journal::Position start,
                      co_await log->writer.WriteFreshStart());
  CO_RETURN_IF_ERROR(co_await metadata_.RecordTail(log->ring.PageOf(start)));
  log->writer.Restarted();
  moved_.Notify();
  co_return absl::OkStatus();
}

Task<absl::Status> Journal::OnCopyFailed(io::BlockDevice& copy,
                                         absl::Status error) {
  auto& device = static_cast<ArrayDevice&>(copy);
  // One that is still being added fails only that command.
  if (table_.Find(device.number()).get() != &device &&
      device.state.failure.empty()) {
    co_return About(device, error);
  }
  table_.Fail(device, error);
  if (device.state.role == DeviceRole::kJournal || table_.journal_broken()) {
    co_return JournalFailed();
  }
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  co_return table_.journal_broken() ? JournalFailed() : absl::OkStatus();
}

}  // namespace nbdraid::raid
