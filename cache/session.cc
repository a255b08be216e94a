#include "cache/session.h"

#include <utility>

#include "io/status_macros.h"

namespace nbdraid::cache {

Session::Session(const Context& context, std::unique_ptr<Ssd> ssd,
                 Contents contents)
    : loop_(context.loop),
      ssd_(std::move(ssd)),
      superblock_(std::move(contents.superblock)),
      store_(loop_, *ssd_, std::move(contents.directory), superblock_.format_id,
             context.settings),
      checkpointer_(loop_, context.origin, *ssd_, store_, races_,
                    superblock_.format_id, contents.checkpoint),
      data_path_(context, *ssd_, store_, races_) {}

io::Task<absl::Status> Session::Read(uint64_t offset,
                                     std::span<const io::Bytes> pieces) {
  ++requests_;
  const absl::Status status = co_await data_path_.Read(offset, pieces);
  EndRequest();
  co_return status;
}

io::Task<std::optional<absl::Status>> Session::Change(
    uint64_t offset, uint64_t length, std::span<const io::ConstBytes> data,
    io::Task<absl::Status>& change) {
  ++requests_;
  const BlockRange blocks = BlockRange::Touching(offset, length);
  const Races::Request request(races_, Races::Kind::kChange, blocks);
  const bool fill = !data.empty() && data_path_.WantsWrite(offset, length);
  store_.Forget(blocks);
  std::optional<absl::Status> status;
  if ((co_await checkpointer_.Distrust(blocks)).ok()) {
    status = co_await change;
    if (fill && status->ok())
      co_await data_path_.FillFromWrite(request, offset, data);
  }
  EndRequest();
  co_return status;
}

io::Task<absl::Status> Session::SetLabel(std::string label) {
  Superblock labelled = superblock_;
  labelled.label = std::move(label);
  CO_RETURN_IF_ERROR(co_await WriteSuperblock(ssd_->device(), labelled));
  superblock_ = std::move(labelled);
  co_return absl::OkStatus();
}

CacheStatus Session::Status() const {
  const Directory& directory = store_.directory();
  return {
      .device = ssd_->device().info().name,
      .failure = ssd_->failure(),
      .label = superblock_.label,
      .format_id = superblock_.format_id,
      .block_bytes = kBlockBytes,
      .bucket_bytes = superblock_.bucket_bytes,
      .capacity_bytes = directory.layout().slots() * kBlockBytes,
      .cached_bytes = failed() ? 0 : directory.cached_blocks() * kBlockBytes,
      .memory_bytes = store_.memory_bytes(),
      .written_bytes = ssd_->data_bytes_written(),
      .metadata_written_bytes = ssd_->metadata_bytes_written(),
      .io_errors = ssd_->errors(),
      .congested = ssd_->IsCongested(),
      .latencies = ssd_->latencies(),
  };
}

io::Task<> Session::Quiesce() {
  while (requests_ > 0) co_await idle_.Wait();
  co_await checkpointer_.StopSaving();
  co_await store_.Settle();
}

io::Task<absl::Status> Session::Empty() {
  superblock_.format_id = loop_.Random();
  return WriteSuperblock(ssd_->device(), superblock_);
}

void Session::EndRequest() {
  checkpointer_.ScheduleSave();
  if (--requests_ == 0) idle_.NotifyAll();
}

}  // namespace nbdraid::cache
