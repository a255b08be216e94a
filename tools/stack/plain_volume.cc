#include "tools/stack/plain_volume.h"

#include <algorithm>
#include <functional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"

namespace nbdraid::tools {
namespace {

io::Task<bool> HasCurrentJournal(const raid::VolumeOptions& options) {
  for (const raid::DevicePtr& journal : options.journals) {
    const absl::StatusOr<raid::Superblock> found =
        co_await raid::ReadSuperblock(*journal);
    if (found.ok() && raid::IsCurrent(*found, options)) co_return true;
  }
  co_return false;
}

std::string WhyRefused(const VolumeRecord& record,
                       const raid::VolumeOptions& options) {
  if (record.journals == std::vector{raid::kLostJournal})
    return "data was lost with its journal; --force starts without that data";
  return absl::StrCat(
      "it was not stopped cleanly, and its journal may hold data that it "
      "lacks; ",
      options.journals.empty()
          ? "name the journal too"
          : "name the current journal, not a former one or an old copy",
      ", or use --force to give that data up");
}

}  // namespace

io::Task<raid::StartedArray> PlainVolume::Start(
    raid::DevicePtr volume, std::vector<raid::DevicePtr> journals,
    bool trust_cache, raid::StartOptions start) {
  const std::string name = volume->info().name;
  volume_ = volume;
  absl::StatusOr<VolumeRecord> loaded;
  co_await Call([&] { loaded = records_->Load(); });
  if (loaded.ok()) {
    record_ = *std::move(loaded);
  } else if (start.force) {
    record_.dirty = true;
  } else {
    co_return absl::FailedPreconditionError(absl::StrCat(
        name, ": its record cannot be read: ", loaded.status().message(),
        "; name its journal, if it has one, and use --force"));
  }
  was_dirty_ = record_.dirty;
  raid::VolumeOptions options = {.volume = std::move(volume),
                                 .identity = records_->identity(),
                                 .journals = std::move(journals),
                                 .record_journals_async = std::bind_front(
                                     &PlainVolume::RecordJournals, this),
                                 .current_journals = record_.journals,
                                 .known_events = record_.events};
  if (was_dirty_ && !co_await HasCurrentJournal(options)) {
    if (!start.force) {
      co_return absl::FailedPreconditionError(
          absl::StrCat(name, ": ", WhyRefused(record_, options)));
    }
    start.notice(absl::StrCat(
        name,
        ": starting without its dirty journal; the latest writes may be lost"));
  }
  if (record_.run_id != 0 &&
      (trust_cache ||
       (!record_.stamp.empty() && record_.stamp == co_await Stamp()))) {
    previous_run_id_ = record_.run_id;
  }

  CO_ASSIGN_OR_RETURN(
      std::unique_ptr<raid::Array> array,
      co_await raid::BuildVolume(loop_, std::move(options), start));
  io::Semaphore::Permit turn = co_await turn_.Acquire();
  // No client has written yet.
  VolumeRecord running = {.journals = record_.journals,
                          .events = record_.events,
                          .dirty = record_.dirty};
  if (array->Status().journal.size_bytes > 0) {
    running.dirty = true;
  } else if (!start.read_only) {
    running.dirty = false;
    if (running.journals || was_dirty_) running.journals.emplace();
  }
  if (const absl::Status saved = co_await Save(running); !saved.ok()) {
    turn = {};
    (co_await array->Stop()).IgnoreError();
    co_return saved;
  }
  co_return array;
}

io::Task<absl::Status> PlainVolume::CheckRecordWritable() {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  // An empty record would not be written.
  VolumeRecord record = record_;
  if (!record.journals) record.journals.emplace();
  CO_RETURN_IF_ERROR(co_await Store(record));
  if (record == record_) co_return absl::OkStatus();
  co_return co_await Store(record_);
}

io::Task<absl::Status> PlainVolume::CheckDiffers(io::BlockDevice& device) {
  constexpr uint64_t kCompared = io::kMiB;
  const uint64_t size = volume_->info().size;
  if (device.info().size != size || size < kCompared)
    co_return absl::OkStatus();
  const io::Buffer before(kCompared);
  const io::Buffer theirs(kCompared);
  const io::Buffer after(kCompared);
  CO_RETURN_IF_ERROR(
      raid::About(*volume_, co_await volume_->Read(0, before.bytes())));
  CO_RETURN_IF_ERROR(
      raid::About(device, co_await device.Read(0, theirs.bytes())));
  CO_RETURN_IF_ERROR(
      raid::About(*volume_, co_await volume_->Read(0, after.bytes())));
  bool blank = true;
  for (uint64_t at = 0; at < kCompared; ++at) {
    // Clients go on writing, so a byte counts only if it stood still.
    if (before.data()[at] != after.data()[at]) continue;
    if (theirs.data()[at] != after.data()[at]) co_return absl::OkStatus();
    blank &= theirs.data()[at] == std::byte{0};
  }
  if (blank) co_return absl::OkStatus();
  co_return absl::FailedPreconditionError(absl::StrCat(
      device.info().name, " is the volume itself, ", volume_->info().name,
      ", or a copy of it; zero the first MiB of a copy to use it"));
}

io::Task<absl::Status> PlainVolume::RecordStop(bool read_only, bool lost_data) {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  // A read-only volume cannot have been brought up to date.
  VolumeRecord stopped = {
      .journals = record_.journals,
      .events = record_.events,
      .dirty = record_.dirty && (lost_data || (was_dirty_ && read_only))};
  if (run_id_ != 0 && !stopped.dirty) {
    stopped.run_id = run_id_;
    stopped.stamp = co_await Stamp();
  }
  const absl::Status saved = co_await Save(stopped);
  // A run that is not recorded costs only a cold cache.
  co_return record_.dirty == stopped.dirty ? absl::OkStatus() : saved;
}

io::Task<absl::StatusOr<uint64_t>> PlainVolume::BeginRun() {
  run_id_ = loop_.Random() | 1;
  co_return run_id_;
}

io::Task<absl::Status> PlainVolume::RecordJournals(
    std::vector<raid::Uuid> journals, uint64_t events) {
  const io::Semaphore::Permit turn = co_await turn_.Acquire();
  // A volume that has never had a journal needs no record.
  if (journals.empty() && !record_.journals) co_return absl::OkStatus();
  const bool dirty = !journals.empty();
  const bool only_events =
      journals == record_.journals && dirty == record_.dirty;
  const absl::Status saved = co_await Save(
      {.journals = journals, .events = dirty ? events : 0, .dirty = dirty});
  // The old count is still true, and no reason to hold writes up.
  co_return only_events ? absl::OkStatus() : saved;
}

io::Task<absl::Status> PlainVolume::Save(VolumeRecord record) {
  if (record != record_) CO_RETURN_IF_ERROR(co_await Store(record));
  record_ = std::move(record);
  co_return absl::OkStatus();
}

io::Task<absl::Status> PlainVolume::Store(const VolumeRecord& record) {
  absl::Status status;
  co_await Call([&] { status = records_->Save(record); });
  co_return status;
}

io::Task<std::string> PlainVolume::Stamp() {
  std::string stamp;
  co_await Call([&] { stamp = records_->Stamp(); });
  co_return stamp;
}

io::Task<> PlainVolume::Call(std::function<void()> work) {
  if (!offload_) co_return work();
  co_await offload_(std::move(work));
}

}  // namespace nbdraid::tools
