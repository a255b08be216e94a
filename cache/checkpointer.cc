#include "cache/checkpointer.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::cache {
namespace {

// A checkpoint is taken when it adds little to what has been written anyway, or
// to what the device is written in a day.
constexpr absl::Duration kLeastInterval = absl::Seconds(5);
constexpr uint64_t kDataBytesPerSavedByte = 32;
constexpr uint64_t kSavedBytesPerSecond = 32 * io::kKiB;

}  // namespace

Checkpointer::Checkpointer(io::Loop& loop, io::BlockDevice& origin, Ssd& ssd,
                           Store& store, const Races& races, uint64_t format_id,
                           const Checkpoint& loaded)
    : loop_(loop),
      origin_(origin),
      ssd_(ssd),
      store_(store),
      races_(races),
      format_id_(format_id),
      state_{.checkpoint = loaded},
      saved_at_(loop.Now()) {}

io::Task<absl::Status> Checkpointer::Distrust(BlockRange blocks) {
  bool must_commit = false;
  ForEachRegion(blocks, [&](uint64_t region) {
    changed_.set(region);
    must_commit |= maybe_trusted_on_device_[region];
    if (state_.checkpoint.trusted[region]) {
      state_.checkpoint.trusted.reset(region);
      ++state_version_;
    }
  });
  co_return must_commit ? co_await Commit() : absl::OkStatus();
}

void Checkpointer::ScheduleSave() {
  if (saver_.size() == 0 && store_.blocks_put() != blocks_put_when_saved_) {
    saver_.Spawn(SaveWhenDue());
  }
}

io::Task<> Checkpointer::StopSaving() {
  stopping_ = true;
  stop_asked_.NotifyAll();
  (co_await saver_.Join()).IgnoreError();
}

bool Checkpointer::IsSaveDue() const {
  const Directory& directory = store_.directory();
  const uint64_t cost = directory.layout().buckets * kSavedBucketBytes +
                        directory.cached_blocks() * kSavedEntryBytes;
  const uint64_t put =
      (store_.blocks_put() - blocks_put_when_saved_) * kBlockBytes;
  return put >= cost * kDataBytesPerSavedByte ||
         loop_.Now() - saved_at_ >= absl::Seconds(cost / kSavedBytesPerSecond);
}

io::Task<> Checkpointer::SaveWhenDue() {
  while (store_.blocks_put() != blocks_put_when_saved_ && !stopping_ &&
         !ssd_.failed()) {
    co_await stop_asked_.WaitUntil(loop_.Now() + kLeastInterval);
    // If it fails, the checkpoint before it stands.
    if (!stopping_ && IsSaveDue()) (co_await Save()).IgnoreError();
  }
}

io::Task<absl::Status> Checkpointer::Save() {
  saved_at_ = loop_.Now();
  blocks_put_when_saved_ = store_.blocks_put();
  changed_.reset();
  for (const BlockRange blocks : races_.ChangesInFlight()) {
    ForEachRegion(blocks, [&](uint64_t region) { changed_.set(region); });
  }
  // Outside the changed regions, what is cached is now durable on the origin.
  if (!origin_.info().read_only) CO_RETURN_IF_ERROR(co_await origin_.Flush());
  co_await store_.WriteOut();
  const io::Semaphore::Permit sweep = co_await store_.LockSweep();
  CO_ASSIGN_OR_RETURN(Checkpoint checkpoint,
                      co_await WriteCheckpoint(ssd_, store_.directory(),
                                               1 - state_.checkpoint.area));
  CO_RETURN_IF_ERROR(co_await ssd_.Flush());
  checkpoint.trusted &= ~changed_;
  state_.checkpoint = checkpoint;
  ++state_version_;
  co_return co_await Commit();
}

io::Task<absl::Status> Checkpointer::SetRun(uint64_t run_id,
                                            bool stopped_cleanly) {
  state_.run_id = run_id;
  state_.stopped_cleanly = stopped_cleanly;
  ++state_version_;
  return Commit();
}

void Checkpointer::ForEachRegion(
    BlockRange blocks, absl::FunctionRef<void(uint64_t)> visit) const {
  const Layout& layout = store_.directory().layout();
  const uint64_t last = layout.RegionOf(blocks.end - 1);
  for (uint64_t region = layout.RegionOf(blocks.begin); region <= last;
       ++region) {
    visit(region);
  }
}

// Makes the state durable as it is now. Callers that wait together share a
// write.
io::Task<absl::Status> Checkpointer::Commit() {
  const uint64_t wanted = state_version_;
  const io::Semaphore::Permit lock = co_await page_lock_.Acquire();
  if (durable_version_ >= wanted) co_return absl::OkStatus();
  const uint64_t version = state_version_;
  const Regions trusted = state_.checkpoint.trusted;
  const io::Buffer page = EncodeState(state_, format_id_);
  maybe_trusted_on_device_ |= trusted;
  const absl::Status status = co_await ssd_.WriteMetadata(
      kStateOffset, page.bytes(), io::Durability::kDurable);
  if (!status.ok()) {
    ssd_.Fail(
        absl::StrCat("its state could not be written: ", status.message()));
    co_return status;
  }
  maybe_trusted_on_device_ = trusted;
  durable_version_ = version;
  co_return absl::OkStatus();
}

}  // namespace nbdraid::cache
