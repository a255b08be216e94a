#include "raid/array.h"

#include <utility>

#include "io/pieces.h"
#include "io/status_macros.h"
#include "io/sync.h"
#include "raid/configure.h"
#include "raid/device_failure.h"
#include "raid/engine.h"
#include "raid/journal_changes.h"
#include "raid/lifecycle.h"
#include "raid/member_changes.h"
#include "raid/report.h"
#include "raid/saved_settings.h"
#include "raid/state/array_device.h"

namespace nbdraid::raid {
namespace {

using io::Task;

Task<absl::Status> ReadScattered(Engine& engine, uint64_t offset,
                                 std::span<const io::Bytes> pieces) {
  const io::Buffer whole(io::TotalSize(pieces));
  CO_RETURN_IF_ERROR(co_await engine.reads.Read(offset, whole.bytes()));
  io::CopyToPieces(whole.bytes(), pieces);
  co_return absl::OkStatus();
}

Task<absl::Status> WriteBytes(Engine& engine, uint64_t offset,
                              io::ConstBytes bytes, io::Durability durability) {
  return bytes.empty() ? io::Ready(engine.run.Health())
                       : engine.writes.Write(offset, bytes, durability);
}

Task<absl::Status> WriteGathered(Engine& engine, uint64_t offset,
                                 std::span<const io::ConstBytes> pieces,
                                 io::Durability durability) {
  const io::Buffer whole = io::JoinPieces(pieces);
  co_return co_await WriteBytes(engine, offset, whole.bytes(), durability);
}

// Runs a command that changes the array's devices, when no other is running.
Task<absl::Status> Administer(Engine& engine, Task<absl::Status> command) {
  const io::Semaphore::Permit turn = co_await engine.administration.Acquire();
  CO_RETURN_IF_ERROR(CheckOpenToCommands(engine));
  co_return co_await command;
}

// Runs a command that may drain the journal. To the engine a page that is given
// up is progress, but whoever asked for it on the members must hear of it.
Task<absl::Status> ReportingLoss(Engine& engine, Task<absl::Status> command) {
  const uint64_t losses = engine.dirty.losses();
  CO_RETURN_IF_ERROR(co_await command);
  if (engine.dirty.losses() == losses) co_return absl::OkStatus();
  co_return absl::DataLossError(
      "data was lost with the journal, and the rest is on the members; "
      "--detail lists what was lost");
}

}  // namespace

Array::Array(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}
Array::~Array() = default;

const io::DeviceInfo& Array::info() const { return engine_->info; }

Task<absl::Status> Array::ReadV(uint64_t offset,
                                std::span<const io::Bytes> pieces) {
  return pieces.size() == 1 ? engine_->reads.Read(offset, pieces[0])
                            : ReadScattered(*engine_, offset, pieces);
}

Task<absl::Status> Array::WriteV(uint64_t offset,
                                 std::span<const io::ConstBytes> pieces,
                                 io::Durability durability) {
  return pieces.size() == 1
             ? WriteBytes(*engine_, offset, pieces[0], durability)
             : WriteGathered(*engine_, offset, pieces, durability);
}

Task<absl::Status> Array::Flush() {
  ++engine_->activity.counters.flush_requests;
  return engine_->flushes.Flush();
}

Task<absl::Status> Array::Zero(uint64_t offset, uint64_t length,
                               io::ZeroOptions options) {
  return engine_->zeroes.Zero({.offset = offset, .length = length}, options);
}

Task<absl::Status> Array::Trim(uint64_t offset, uint64_t length,
                               io::Durability durability) {
  engine_->activity.counters.discards += io::DivideUp(length, io::kPageSize);
  return engine_->zeroes.Trim({.offset = offset, .length = length}, durability);
}

Task<absl::StatusOr<io::Extent>> Array::Describe(uint64_t offset,
                                                 uint64_t length) {
  return engine_->extents.Describe(offset, length);
}

Task<absl::Status> Array::Stop() { return raid::Stop(*engine_); }
ArrayStatus Array::Status() const { return Report(*engine_); }

void Array::ClearCounters() {
  engine_->activity.counters = {};
  for (const ArrayDevicePtr& device : engine_->table.devices())
    device->traffic = {};
}

const Settings& Array::settings() const { return engine_->tuning.settings(); }
Task<absl::Status> Array::Configure(Settings settings) {
  return ReportingLoss(*engine_, raid::Configure(*engine_, settings));
}
const SavedSettings& Array::saved_settings() const {
  return engine_->metadata.extension_area().settings;
}

Task<absl::Status> Array::SaveSettings(SavedSettings settings) {
  return Administer(*engine_,
                    raid::SaveSettings(*engine_, std::move(settings)));
}

Task<absl::Status> Array::Drain() {
  return ReportingLoss(*engine_, engine_->checkpointer.Checkpoint());
}
Task<absl::Status> Array::SetReadOnly(bool read_only) {
  return ReportingLoss(*engine_, raid::SetReadOnly(*engine_, read_only));
}
Task<absl::Status> Array::SetSyncAction(SyncAction action) {
  return engine_->syncer.SetAction(action);
}

Task<absl::Status> Array::Fail(int number) {
  return FailDevice(*engine_, number);
}
Task<absl::Status> Array::Remove(int number) {
  return Administer(*engine_,
                    ReportingLoss(*engine_, RemoveDevice(*engine_, number)));
}
Task<absl::Status> Array::Add(DevicePtr device) {
  return Administer(*engine_, AddSpare(*engine_, std::move(device)));
}
Task<absl::Status> Array::ReAdd(DevicePtr device) {
  return Administer(*engine_, ReAddMember(*engine_, std::move(device)));
}

Task<absl::Status> Array::Replace(int number, std::optional<int> spare) {
  return Administer(*engine_, ReplaceMember(*engine_, number, spare));
}

Task<absl::Status> Array::AddJournal(DevicePtr device) {
  return Administer(*engine_, raid::AddJournal(*engine_, std::move(device)));
}

Task<absl::StatusOr<uint64_t>> Array::BeginRun() {
  CO_RETURN_IF_ERROR(CheckOpenToCommands(*engine_));
  const uint64_t id = engine_->env.loop.Random() | 1;  // 0 stands for none.
  engine_->marks.set_run_id(id);
  CO_RETURN_IF_ERROR(co_await engine_->metadata.Record());
  co_return id;
}

void Array::OnDataMended(std::function<void(uint64_t, uint64_t)> listener) {
  engine_->checker.OnDataMended(std::move(listener));
}

std::optional<uint64_t> Array::previous_run_id() const {
  return engine_->marks.previous_run_id();
}

}  // namespace nbdraid::raid
