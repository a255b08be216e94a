#include "raid/journal.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
using io::Task;

uint64_t RingPages(const Superblock& superblock) {
  return superblock.data_sectors / kSectorsPerPage;
}

journal::Ring::Copy RingCopy(const ComponentPtr& journal) {
  return {.device = journal, .offset = journal->OffsetOf(Row(0))};
}

absl::Status JournalHalted() {
  return absl::UnavailableError(
      "the journal has failed with the only copy of some data; bring it back "
      "and assemble the array again, or give that data up by going on without "
      "the journal");
}

journal::Item DataItem(ArrayPage page, const std::byte* content) {
  return {.entry = {.type = journal::EntryType::kData,
                    .page_count = 1,
                    .sector = page.value() * kSectorsPerPage},
          .content = {content}};
}

Journal::Room::~Room() {
  if (owner_ == nullptr) return;
  owner_->promised_ -= pages_;
  owner_->context_.changed.NotifyAll();
}

std::shared_ptr<Log> Journal::MakeLog(const std::vector<ComponentPtr>& journals,
                                      journal::Space space, uint64_t sequence) {
  const Superblock& superblock = journals[0]->superblock;
  journal::Ring ring(context_.loop, RingPages(superblock),
                     journal::ChecksumSeed(superblock.array_uuid), {},
                     [this](io::BlockDevice& device, absl::Status error) {
                       return OnCopyFailed(device, std::move(error));
                     });
  for (const ComponentPtr& component : journals)
    ring.AddCopy(RingCopy(component));
  return std::make_shared<Log>(std::move(ring), std::move(space), sequence);
}

std::shared_ptr<Log> Journal::MakeEmptyLog(
    const std::vector<ComponentPtr>& journals) {
  const journal::Space space(RingPages(journals[0]->superblock),
                             journal::Position(0));
  return MakeLog(journals, space, context_.loop.Random() % (uint64_t{1} << 31));
}

void Journal::Close() {
  log_ = nullptr;
  halted_ = given_up_ = damaged_ = false;
  set_overflowed(false);
}

void Journal::set_overflowed(bool overflowed) {
  overflowed_ = overflowed;
  context_.changed.NotifyAll();
}

void Journal::set_halted(bool halted) {
  if (std::exchange(halted_, halted) != halted) context_.changed.NotifyAll();
}

void Journal::set_given_up(bool given_up) {
  given_up_ = given_up;
  if (given_up) set_halted(false);
}

Task<bool> Journal::Answers() {
  for (const ComponentPtr& component : roster_.WithRole(DeviceRole::kJournal)) {
    if (co_await component->Answers()) co_return true;
  }
  co_return false;
}

bool Journal::MayOutdateParity(Row row) const {
  if (!log_) return false;
  const auto found = log_->without_parity.find(row);
  return found != log_->without_parity.end() && !log_->IsRetired(found->second);
}

void Journal::Fail(const absl::Status& why) {
  damaged_ |= !roster_.journal_broken() && absl::IsDataLoss(why);
  for (const ComponentPtr& component : roster_.WithRole(DeviceRole::kJournal))
    roster_.Fail(*component, why);
}

Task<absl::StatusOr<Journal::Room>> Journal::Reserve(uint64_t pages) {
  const uint64_t stalls = context_.stalls;
  const io::Semaphore::Permit turn = co_await queue_.Acquire();
  const absl::Cleanup done = [&] { awaited_ = 0; };
  while (true) {
    CO_RETURN_IF_ERROR(roster_.Health());
    if (!working()) co_return JournalFailed();
    if (promised_ + SetAside() + Margin() + pages <= log_->space.free())
      co_return Room(this, pages);
    if (context_.stalls != stalls) co_return context_.stall;
    if (std::exchange(awaited_, pages) == 0) context_.changed.NotifyAll();
    co_await context_.changed.Wait();
  }
}

std::optional<Journal::Room> Journal::TryReserve(uint64_t pages) {
  if (promised_ + pages > log_->space.free()) return std::nullopt;
  return Room(this, pages);
}

uint64_t Journal::SetAsideFor(uint64_t rows, uint64_t pages) const {
  const uint64_t parity = rows * context_.geometry.parity_members();
  if (parity == 0) return 0;
  // A recovery may find more than the limit in force allows.
  const bool beyond_linux = context_.dirty_limit_raised() ||
                            dirty_pages_ > context_.cached_dirty_limit();
  if (beyond_linux) return RoomToDrain(rows);
  // To recover, Linux logs each row's data again and then its parity, each with
  // a meta page, and does not check for room.
  return pages + parity + 2 * rows;
}

uint64_t Journal::RoomToDrain(uint64_t rows) const {
  return rows * context_.geometry.parity_members() +
         io::DivideUp(rows, kFewestRowsWhenTight / 2);
}

bool Journal::priming() const {
  // In a smaller ring, primers would take too much of the room.
  constexpr uint64_t kFewestRingPages = 2048;
  return context_.geometry.parity_members() > 0 &&
         !context_.dirty_limit_raised() &&
         log_->ring.pages() >= kFewestRingPages &&
         (context_.settings.journal_mode == JournalMode::kWriteBack ||
          dirty_rows_ > 0);
}

uint64_t Journal::Margin() const {
  return 16 + log_->ring.pages() / 64 +
         (priming() ? PrimerPages(context_.geometry) : 0);
}

bool Journal::too_long() const {
  return priming() && log_->space.head() - log_->space.OldestNeeded() >
                          LongestLogForLinux(context_.dirty_limit());
}

void Journal::NoteDirty(uint64_t rows, uint64_t pages) {
  dirty_rows_ = rows;
  dirty_pages_ = pages;
}

void Journal::NoteDrainWaits() {
  log_->space.ForgetStretches();  // Going on matters more than Linux does.
  if (!std::exchange(drain_waits_, true)) context_.changed.NotifyAll();
}

void Journal::NoteReclaimed() {
  drain_waits_ = false;
  context_.changed.NotifyAll();
}

double Journal::Fullness() const {
  const uint64_t needed = log_->space.head() - log_->space.NextTail();
  return static_cast<double>(needed + SetAside() + Margin() + awaited_) /
         static_cast<double>(log_->ring.pages() - 1);
}

bool Journal::tight() const {
  return promised_ + SetAside() + Margin() / 2 > log_->space.free();
}

Task<absl::Status> Journal::Append(std::span<journal::Item> items,
                                   io::Durability durability) {
  const std::shared_ptr<Log> log = log_;
  CO_RETURN_IF_ERROR(co_await recorder_.Record());
  const bool has_parity = std::ranges::any_of(items, [](const auto& item) {
    return item.entry.type == journal::EntryType::kParity;
  });
  const uint64_t pages = PrimerPages(context_.geometry);
  if (!has_parity || log != log_ || !priming() ||
      promised_ + RoomToDrain(dirty_rows_) + pages > log->space.free()) {
    co_return co_await log->writer.Append(items, durability);
  }
  const Room room(this, pages);
  co_return co_await log->writer.Append(items, durability, primer_);
}

Task<absl::Status> Journal::Flush() {
  const std::shared_ptr<Log> log = log_;
  co_return co_await log->writer.Flush();
}

Task<absl::Status> Journal::ReadPage(journal::PageRef ref, io::Bytes page) {
  const std::shared_ptr<Log> log = log_;
  const journal::Position position = log->space.Locate(ref);
  log->space.Pin(position);
  const absl::Status status =
      co_await log->ring.ReadVerified(position, ref.checksum, page);
  log->space.Unpin(position);
  context_.changed.NotifyAll();
  // A journal that lost power has forgotten what was not flushed. The version
  // before that may be sound, and only a replay can find it.
  if (absl::IsDataLoss(status) && dropped_out() &&
      position >= log->writer.durable()) {
    co_return JournalFailed();
  }
  co_return status;
}

Task<absl::Status> Journal::OnCopyFailed(io::BlockDevice& device,
                                         absl::Status error) {
  auto& component = static_cast<Component&>(device);
  // One that is still being added fails only that command.
  if (roster_.Find(component.number()).get() != &component &&
      component.standing.failure.empty()) {
    co_return About(device, error);
  }
  roster_.Fail(component, error);
  if (component.standing.role == DeviceRole::kJournal ||
      roster_.journal_broken()) {
    co_return JournalFailed();
  }
  CO_RETURN_IF_ERROR(co_await recorder_.Record());
  co_return roster_.journal_broken() ? JournalFailed() : absl::OkStatus();
}

}  // namespace nbdraid::raid
