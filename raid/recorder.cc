#include "raid/recorder.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "io/status_macros.h"
#include "raid/placement.h"

namespace nbdraid::raid {
namespace {

using io::Durability;
using io::Task;

uint16_t RoleInTable(const Standing& standing) {
  if (standing.slot >= 0) return static_cast<uint16_t>(standing.slot);
  if (standing.role == DeviceRole::kJournal) return kRoleJournal;
  return standing.role == DeviceRole::kSpare ? kRoleSpare : kRoleFaulty;
}

// If the others knew first, they could take its old superblock, one event
// behind, to mean that it already holds what its new role needs. And once they
// stop excusing a journal's lag, they would take it for stale. A journal must
// show that it works before the others forget its mirror.
bool MustKnowFirst(const Superblock& old, const Superblock& next) {
  constexpr uint32_t kProgress = kFeatureRecoveryOffset | kFeatureReplacement;
  return old.role() != next.role() || next.events - old.events > 1 ||
         (next.role() == kRoleJournal && old.has(kFeatureMirroredJournal) &&
          !next.has(kFeatureMirroredJournal)) ||
         (old.features & kProgress) != (next.features & kProgress);
}

// If the last journal failed before it heard that its mirror had, nothing was
// answered without the mirror, and either may be the one to come back.
std::vector<ComponentPtr> JournalsThatCount(const Roster& roster) {
  std::vector<ComponentPtr> journals = roster.WithRole(DeviceRole::kJournal);
  if (!roster.journal_broken()) return journals;
  for (const ComponentPtr& other : roster.WithRole(DeviceRole::kFaulty)) {
    if (journals[0]->superblock.RoleOf(other->superblock.device_number) ==
        kRoleJournal)
      journals.push_back(other);
  }
  return journals;
}

}  // namespace

Recorder::Recorder(Context& context, Roster& roster, Superblock newest,
                   std::shared_ptr<Bitmap> bitmap, Marks marks,
                   JournalListener listener)
    : context_(context),
      roster_(roster),
      newest_(std::move(newest)),
      bitmap_(std::move(bitmap)),
      marks_(marks),
      listener_(std::move(listener)),
      turn_(context.loop, 1) {
  const Annex annex = newest_.annex.value_or(Annex{});
  if (annex.mirror_lost && roster_.WithRole(DeviceRole::kJournal).size() == 1)
    roster_.set_mirror_lost(true);
  // Linux writes on an array that is marked dirty without first updating it.
  marks_.parity_verified =
      annex.parity_verified && newest_.resync_offset == kInSync;
  if (context_.geometry.level == Level::kRaid6 && !marks_.parity_verified)
    context_.unverified.Add({.end = Row(context_.geometry.rows)});
}

void Recorder::DropBitmapAndPpl() {
  bitmap_ = nullptr;
  newest_.features &= ~kPplFeatures;
  roster_.Touch();
}

void Recorder::RestoreBitmapAndPpl(std::shared_ptr<Bitmap> bitmap,
                                   uint32_t features) {
  bitmap_ = std::move(bitmap);
  newest_.features |= features & kPplFeatures;
  for (const ComponentPtr& component : roster_.components())
    component->needs_setup = true;
  roster_.Touch();
}

Task<absl::Status> Recorder::Record() {
  const uint64_t target = roster_.version();
  if (begun_ && recorded_ >= target) {
    // With nothing to record, the caller is here because it writes data.
    if (written_since_ == absl::InfiniteFuture()) {
      written_since_ = context_.loop.Now();
      context_.changed.NotifyAll();
    }
    co_return absl::OkStatus();
  }
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (begun_ && recorded_ >= target) co_return absl::OkStatus();
  if (!begun_) {
    at_rest_ = false;
    marks_.parity_verified = context_.unverified.empty();
    // A device that is one event behind must catch up, or another cut could
    // make it stale.
    const bool level =
        std::ranges::all_of(Targets(), [&](const ComponentPtr& one) {
          return one->superblock.events == newest_.events;
        });
    if (!level) CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events));
    // A device that is absent may be one event ahead, so we go two.
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
  }
  // A device that fails in a round is only one event behind, and must not pass
  // for current once anything has been answered.
  uint64_t covered = 0;
  std::optional<uint64_t> failures;
  while (std::exchange(failures, roster_.failures()) != roster_.failures()) {
    covered = roster_.version();
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
  }
  begun_ = true;
  recorded_ = covered;
  co_return absl::OkStatus();
}

Task<absl::Status> Recorder::RecordChanges() {
  while (has_changes()) CO_RETURN_IF_ERROR(co_await Record());
  co_return absl::OkStatus();
}

Task<absl::Status> Recorder::OutdateCopies() {
  written_since_ = absl::InfiniteFuture();
  // Others may need their turn in between.
  for (int round = 0; round < 2; ++round) {
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    if (!begun_) break;
    CO_RETURN_IF_ERROR(
        co_await WriteRound(newest_.events + 1, /*wake_spares=*/false));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Recorder::RecordRest() {
  CO_RETURN_IF_ERROR(co_await RecordChanges());
  {
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    if (!std::exchange(begun_, false)) co_return absl::OkStatus();
    at_rest_ = true;
    marks_.parity_verified = context_.unverified.empty();
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
  }
  co_return co_await RecordChanges();
}

Task<absl::Status> Recorder::RecordBits() {
  const uint64_t target = bits_version_;
  if (bits_recorded_ >= target) co_return absl::OkStatus();
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (bits_recorded_ >= target || !bitmap_) co_return absl::OkStatus();
  const uint64_t covered = bits_version_;
  const ByteRange part = bitmap_->TakeChanges();
  const bool with_header =
      std::exchange(events_cleared_recorded_, bitmap_->events_cleared()) !=
      bitmap_->events_cleared();
  io::TaskGroup writes(context_.loop);
  for (const ComponentPtr& component : Targets())
    writes.Spawn(WriteBits(component, part, with_header));
  CO_RETURN_IF_ERROR(co_await writes.Join());
  bits_recorded_ = covered;
  co_return roster_.Health();
}

Task<absl::Status> Recorder::RecordTail(uint64_t ring_page) {
  {
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    io::TaskGroup writes(context_.loop);
    for (const ComponentPtr& journal : roster_.WithRole(DeviceRole::kJournal)) {
      Superblock superblock = journal->superblock;
      superblock.recovery_offset = ring_page * kSectorsPerPage;
      writes.Spawn(WriteComponent(journal, std::move(superblock)));
    }
    CO_RETURN_IF_ERROR(co_await writes.Join());
  }
  if (roster_.journal_broken()) co_return JournalFailed();
  // A mirror that kept the old tail must be out before that space is reused.
  co_return co_await RecordChanges();
}

std::optional<uint32_t> Recorder::FreeNumber() const {
  // A number that has had a role is the last choice, as its device may come
  // back.
  for (const bool reuse : {false, true}) {
    for (uint32_t number = 0; number < kMostDevices; ++number) {
      const uint16_t role = newest_.RoleOf(number);
      const bool unused = role == kRoleSpare || (reuse && role == kRoleFaulty);
      if (unused && !roster_.Find(static_cast<int>(number))) return number;
    }
  }
  return std::nullopt;
}

Task<absl::Status> Recorder::WriteRound(uint64_t events, bool wake_spares) {
  if (roster_.halted()) co_return roster_.Health();
  Describe(events);
  std::vector<std::pair<ComponentPtr, Superblock>> first;
  std::vector<std::pair<ComponentPtr, Superblock>> later;
  for (const ComponentPtr& component : Targets()) {
    Superblock next = SuperblockOf(*component);
    if (!wake_spares && next.role() == kRoleSpare &&
        component->superblock.role() == kRoleSpare)
      continue;
    (MustKnowFirst(component->superblock, next) ? first : later)
        .emplace_back(component, std::move(next));
  }
  io::TaskGroup writes(context_.loop);
  const bool had_journal = !roster_.journal_broken();
  for (auto* wave : {&first, &later}) {
    if (had_journal && roster_.journal_broken())
      co_return co_await WriteRound(events, wake_spares);
    for (auto& [component, next] : *wave) {
      writes.Spawn(WriteComponent(component, std::move(next)));
    }
    CO_RETURN_IF_ERROR(co_await writes.Join());
  }
  if (roster_.halted()) co_return roster_.Health();
  co_return TellListener();
}

void Recorder::Describe(uint64_t events) {
  newest_.events = events;
  newest_.updated = context_.loop.Now();
  for (uint16_t& role : newest_.roles) {
    if (role != kRoleSpare) role = kRoleFaulty;
  }
  for (const ComponentPtr& component : roster_.components()) {
    const uint32_t number = component->superblock.device_number;
    if (number >= newest_.roles.size())
      newest_.roles.resize(std::max(number + 1, kMostDevices), kRoleSpare);
    newest_.roles[number] = RoleInTable(component->standing);
  }

  const std::vector<ComponentPtr> journals = JournalsThatCount(roster_);
  for (const ComponentPtr& journal : journals)
    newest_.roles[journal->superblock.device_number] = kRoleJournal;
  newest_.features &= kPplFeatures | kFeatureVolumeJournal;
  if (bitmap_) newest_.features |= kFeatureBitmap;
  if (!journals.empty() || marks_.needs_force)
    newest_.features |= kFeatureJournal;
  if (journals.size() > 1) newest_.features |= kFeatureMirroredJournal;

  newest_.resync_offset = marks_.resync_from
                              ? marks_.resync_from->value() * kSectorsPerPage
                              : kInSync;
  if (marks_.dirty || !marks_.zeroing.empty()) newest_.resync_offset = 0;
  Annex annex{.run_id = marks_.run_id,
              .zeroing = marks_.zeroing,
              .at_rest = at_rest_,
              .mirror_lost = roster_.mirror_lost(),
              .parity_verified = marks_.parity_verified &&
                                 context_.geometry.level == Level::kRaid6};
  if (marks_.resync_from) {
    annex.trust =
        context_.unsynced.suspect() ? Trust::kSuspect : Trust::kUsable;
  }
  if (marks_.dirty) annex.trust = Trust::kSuspect;
  if (roster_.journal_broken()) {
    annex.journal_lag = static_cast<uint16_t>(
        events - std::min(journals.front()->superblock.events,
                          journals.back()->superblock.events));
  }
  newest_.annex = annex;
  if (bitmap_) bitmap_->set_events(events);
}

Superblock Recorder::SuperblockOf(const Component& component) const {
  const Standing& standing = component.standing;
  Superblock superblock = component.superblock;
  superblock.features = newest_.features;
  superblock.updated = newest_.updated;
  superblock.events = newest_.events;
  superblock.resync_offset = newest_.resync_offset;
  superblock.roles = newest_.roles;
  superblock.annex = newest_.annex;
  superblock.corrected_reads = static_cast<uint32_t>(
      std::min<uint64_t>(standing.read_errors, UINT32_MAX));
  if (component.bad_blocks_changed) superblock.bad_block_shift = 0;
  if (!component.bad_blocks.empty()) superblock.features |= kFeatureBadBlocks;
  if (standing.role != DeviceRole::kJournal) superblock.recovery_offset = 0;
  if (component.being_rebuilt()) {
    superblock.features |= kFeatureRecoveryOffset;
    superblock.recovery_offset =
        standing.rebuilt_durably.value() * kSectorsPerPage;
  }
  if (standing.role == DeviceRole::kReplacement)
    superblock.features |= kFeatureReplacement;
  return superblock;
}

Task<absl::Status> Recorder::WriteComponent(ComponentPtr component,
                                            Superblock superblock) {
  absl::Status status = co_await WriteSideAreas(*component, superblock);
  if (status.ok()) status = co_await WriteSuperblock(*component, superblock);
  if (status.ok()) component->superblock = std::move(superblock);
  co_return AfterWrite(*component, status);
}

Task<absl::Status> Recorder::WriteSideAreas(Component& component,
                                            const Superblock& superblock) {
  const bool setup = std::exchange(component.needs_setup, false);
  if (std::exchange(component.bad_blocks_changed, false) &&
      BadBlockBytes(superblock) > 0) {
    const io::Buffer list = component.bad_blocks.Encode();
    CO_RETURN_IF_ERROR(co_await component.Write(
        BadBlockArea(superblock).offset, list.bytes(), Durability::kDurable));
  }
  if (bitmap_) {
    CO_RETURN_IF_ERROR(co_await WriteBitmap(
        component, {.length = setup ? bitmap_->size() : Bitmap::kHeaderBytes}));
  }
  // We keep no PPL. Finding none, Linux resyncs after a crash of ours, where it
  // would otherwise trust old entries.
  if (const ByteRange header = PplHeaderArea(superblock);
      setup && header.length > 0) {
    const io::Buffer zeros = io::Buffer::Zeroed(header.length);
    CO_RETURN_IF_ERROR(co_await component.Write(header.offset, zeros.bytes(),
                                                Durability::kDurable));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> Recorder::WriteBitmap(Component& component, ByteRange part) {
  if (!bitmap_ || part.length == 0) co_return absl::OkStatus();
  const ByteRange sector =
      BitmapArea(component.superblock, 1, component.info());
  const uint64_t begin = io::RoundDown(part.offset, sector.length);
  // A copy, since bits change while it is written.
  const io::Buffer copy(io::RoundUp(part.offset + part.length, sector.length) -
                        begin);
  std::memcpy(copy.data(), &bitmap_->image()[begin], copy.size());
  co_return co_await component.Write(sector.offset + begin, copy.bytes(),
                                     Durability::kDurable);
}

Task<absl::Status> Recorder::WriteBits(ComponentPtr component, ByteRange part,
                                       bool with_header) {
  absl::Status status = co_await WriteBitmap(
      *component, {.length = with_header ? Bitmap::kHeaderBytes : 0});
  if (status.ok()) status = co_await WriteBitmap(*component, part);
  co_return AfterWrite(*component, status);
}

absl::Status Recorder::AfterWrite(Component& component,
                                  const absl::Status& status) {
  if (absl::IsResourceExhausted(status)) {
    // On a file system that copies on write, even this needs space. The next
    // attempt starts as the first did, so no device falls further behind.
    component.needs_setup = component.bad_blocks_changed = true;
    begun_ = false;
    return About(component, status);
  }
  if (!status.ok()) roster_.Fail(component, status);
  return absl::OkStatus();
}

absl::Status Recorder::TellListener() {
  if (!listener_) return absl::OkStatus();
  std::vector<Uuid> journals;
  uint64_t events = newest_.events;
  for (uint32_t number = 0; number < newest_.roles.size(); ++number) {
    const ComponentPtr journal = roster_.Find(static_cast<int>(number));
    if (newest_.roles[number] != kRoleJournal || !journal) continue;
    journals.push_back(journal->superblock.device_uuid);
    events = std::min(events, journal->superblock.events);
  }
  if (marks_.needs_force) journals = {kLostJournal};
  return listener_(journals, events);
}

std::vector<ComponentPtr> Recorder::Targets() const {
  std::vector<ComponentPtr> targets = roster_.components();
  std::erase_if(targets, [&](const ComponentPtr& one) {
    const Standing& standing = one->standing;
    return !standing.failure.empty() || standing.role == DeviceRole::kFaulty ||
           (context_.geometry.level == Level::kPlain &&
            standing.role != DeviceRole::kJournal);
  });
  return targets;
}

}  // namespace nbdraid::raid
