#include "raid/state/metadata_writer.h"

#include <algorithm>
#include <optional>

#include "glog/logging.h"
#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/state/device_metadata.h"
#include "raid/state/device_status.h"
#include "raid/state/superblock_update.h"

namespace nbdraid::raid {

using io::Task;

MetadataWriter::MetadataWriter(const Environment& env, DeviceTable& table,
                               SyncMarks& marks, Superblock newest,
                               std::shared_ptr<Bitmap> bitmap,
                               JournalListener listener)
    : env_(env),
      table_(table),
      marks_(marks),
      newest_(std::move(newest)),
      bitmap_(std::move(bitmap)),
      listener_(std::move(listener)) {
  if (newest_.extension && newest_.extension->mirror_lost &&
      table_.WithRole(DeviceRole::kJournal).size() == 1)
    table_.set_mirror_lost(true);
}

void MetadataWriter::DropBitmapAndPpl() {
  bitmap_ = nullptr;
  newest_.features &= ~kPplFeatures;
  table_.Touch();
}

void MetadataWriter::RestoreBitmapAndPpl(std::shared_ptr<Bitmap> bitmap,
                                         uint32_t features) {
  bitmap_ = std::move(bitmap);
  newest_.features |= features & kPplFeatures;
  for (const ArrayDevicePtr& device : table_.devices())
    device->needs_setup = true;
  table_.Touch();
}

Task<absl::Status> MetadataWriter::Record() {
  const uint64_t target = version();
  if (begun_ && recorded_ >= target) {
    // With nothing to record, the caller is here because it writes data.
    if (written_since_ == absl::InfiniteFuture()) {
      written_since_ = env_.loop.Now();
      first_written_.Notify();
    }
    co_return absl::OkStatus();
  }
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (begun_ && recorded_ >= target) co_return absl::OkStatus();
  if (!begun_) {
    at_rest_ = false;
    marks_.RefreshVerified();
    // A device that is one event behind must catch up, or another cut could
    // make it stale.
    const bool level =
        std::ranges::all_of(Targets(), [&](const ArrayDevicePtr& one) {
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
  while (std::exchange(failures, table_.failures()) != table_.failures()) {
    covered = version();
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
  }
  begun_ = true;
  recorded_ = covered;
  co_return absl::OkStatus();
}

Task<absl::Status> MetadataWriter::RecordChanges() {
  while (has_changes()) CO_RETURN_IF_ERROR(co_await Record());
  co_return absl::OkStatus();
}

Task<absl::Status> MetadataWriter::OutdateCopies() {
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

Task<absl::Status> MetadataWriter::RecordRest() {
  CO_RETURN_IF_ERROR(co_await RecordChanges());
  {
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    if (!std::exchange(begun_, false)) co_return absl::OkStatus();
    at_rest_ = true;
    marks_.RefreshVerified();
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
    CO_RETURN_IF_ERROR(co_await WriteRound(newest_.events + 1));
  }
  co_return co_await RecordChanges();
}

Task<absl::Status> MetadataWriter::RecordBits() {
  const uint64_t target = bits_version_;
  if (bits_recorded_ >= target) co_return absl::OkStatus();
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  if (bits_recorded_ >= target || !bitmap_) co_return absl::OkStatus();
  const uint64_t covered = bits_version_;
  const ByteRange part = bitmap_->TakeChanges();
  const bool with_header =
      std::exchange(events_cleared_recorded_, bitmap_->events_cleared()) !=
      bitmap_->events_cleared();
  io::TaskGroup writes(env_.loop);
  for (const ArrayDevicePtr& device : Targets())
    writes.Spawn(WriteBits(device, part, with_header));
  CO_RETURN_IF_ERROR(co_await writes.Join());
  bits_recorded_ = covered;
  co_return table_.Health();
}

Task<absl::Status> MetadataWriter::RecordTail(uint64_t ring_page) {
  {
    const io::Semaphore::Permit turn = co_await turn_.Acquire();
    io::TaskGroup writes(env_.loop);
    for (const ArrayDevicePtr& journal :
         table_.WithRole(DeviceRole::kJournal)) {
      Superblock superblock = journal->superblock;
      superblock.recovery_offset = ring_page * kSectorsPerPage;
      writes.Spawn(WriteDevice(journal, std::move(superblock)));
    }
    CO_RETURN_IF_ERROR(co_await writes.Join());
  }
  if (table_.journal_broken()) co_return JournalFailed();
  // A mirror that kept the old tail must be out before that space is reused.
  co_return co_await RecordChanges();
}

Task<absl::Status> MetadataWriter::WriteRound(uint64_t events,
                                              bool wake_spares) {
  CHECK_EQ(turn_.in_use(), 1U);
  if (table_.halted()) co_return table_.Health();
  DescribeArray(table_, marks_,
                {.events = events,
                 .time = env_.loop.Now(),
                 .has_bitmap = bitmap_ != nullptr,
                 .at_rest = at_rest_},
                newest_);
  if (bitmap_) bitmap_->set_events(events);
  std::vector<std::pair<ArrayDevicePtr, Superblock>> first;
  std::vector<std::pair<ArrayDevicePtr, Superblock>> later;
  for (const ArrayDevicePtr& device : Targets()) {
    Superblock next = DescribeDevice(*device, newest_);
    if (!wake_spares && next.role() == kRoleSpare &&
        device->superblock.role() == kRoleSpare)
      continue;
    (MustKnowFirst(device->superblock, next) ? first : later)
        .emplace_back(device, std::move(next));
  }
  io::TaskGroup writes(env_.loop);
  const bool had_journal = !table_.journal_broken();
  for (auto* wave : {&first, &later}) {
    if (had_journal && table_.journal_broken())
      co_return co_await WriteRound(events, wake_spares);
    for (auto& [device, next] : *wave) {
      writes.Spawn(WriteDevice(device, std::move(next)));
    }
    CO_RETURN_IF_ERROR(co_await writes.Join());
  }
  if (table_.halted()) co_return table_.Health();
  co_return co_await TellListener();
}

Task<absl::Status> MetadataWriter::WriteDevice(ArrayDevicePtr device,
                                               Superblock superblock) {
  co_return AfterWrite(
      *device, co_await WriteMetadata(*device, std::move(superblock), bitmap_,
                                      extension_area_));
}

Task<absl::Status> MetadataWriter::WriteBits(ArrayDevicePtr device,
                                             ByteRange part, bool with_header) {
  const std::shared_ptr<const Bitmap> bitmap = bitmap_;
  absl::Status status = co_await WriteBitmap(
      *device, *bitmap, {.length = with_header ? Bitmap::kHeaderBytes : 0});
  if (status.ok()) status = co_await WriteBitmap(*device, *bitmap, part);
  co_return AfterWrite(*device, status);
}

absl::Status MetadataWriter::AfterWrite(ArrayDevice& device,
                                        const absl::Status& status) {
  if (absl::IsResourceExhausted(status)) {
    // On a file system that copies on write, even this needs space. The next
    // attempt starts as the first did, so no device falls further behind.
    device.needs_setup = device.bad_blocks_changed = true;
    begun_ = false;
    return About(device, status);
  }
  if (!status.ok()) table_.Fail(device, status);
  return absl::OkStatus();
}

Task<absl::Status> MetadataWriter::TellListener() {
  if (!listener_) co_return absl::OkStatus();
  std::vector<Uuid> journals;
  uint64_t events = newest_.events;
  for (uint32_t number = 0; number < newest_.roles.size(); ++number) {
    const ArrayDevicePtr journal = table_.Find(static_cast<int>(number));
    if (newest_.roles[number] != kRoleJournal || !journal) continue;
    journals.push_back(journal->superblock.device_uuid);
    events = std::min(events, journal->superblock.events);
  }
  if (marks_.needs_force()) journals = {kLostJournal};
  co_return co_await listener_(std::move(journals), events);
}

std::vector<ArrayDevicePtr> MetadataWriter::Targets() const {
  std::vector<ArrayDevicePtr> targets = table_.devices();
  std::erase_if(targets, [&](const ArrayDevicePtr& one) {
    const DeviceState& state = one->state;
    return !state.failure.empty() || state.role == DeviceRole::kFaulty ||
           (!env_.traits.members_have_superblocks &&
            state.role != DeviceRole::kJournal);
  });
  return targets;
}

}  // namespace nbdraid::raid
