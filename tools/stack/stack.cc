#include "tools/stack/stack.h"

#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/superblock.h"
#include "io/status_macros.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/member_changes.h"
#include "tools/stack/plain_volume.h"

namespace nbdraid::tools {
namespace {

using raid::DevicePtr;

class ArrayHistory final : public cache::History {
 public:
  ArrayHistory(raid::Array& array, bool forced)
      : array_(array), forced_(forced) {}

  std::string origin_name() const override {
    return raid::FormatUuid(array_.Status().uuid);
  }
  std::optional<uint64_t> previous_run_id() const override {
    // Force may have given up writes that the cache has.
    return forced_ ? std::nullopt : array_.previous_run_id();
  }
  io::Task<absl::StatusOr<uint64_t>> BeginRun() override {
    return array_.BeginRun();
  }

 private:
  raid::Array& array_;
  bool forced_;
};

struct FoundCache {
  DevicePtr device;
  std::optional<std::string> origin_name;  // Unset if it cannot be read.
};

// Takes the caches out of `devices`.
io::Task<std::vector<FoundCache>> TakeCaches(std::vector<DevicePtr>& devices) {
  std::vector<FoundCache> caches;
  for (DevicePtr& device : devices) {
    const auto found = co_await cache::ReadSuperblock(*device);
    if (!found.ok() && !cache::IsUnusableSuperblock(found.status())) continue;
    // A client's cache is not the size of the member that it shows through.
    const bool fills_device =
        found.ok() && found->device_bytes == device->info().size;
    const auto md =
        co_await raid::FindSuperblocks(*device, {.displaced = !fills_device});
    if (!md.ok() || !IsCacheDespite(*md, *device, found)) continue;
    caches.push_back({.device = std::move(device)});
    if (found.ok()) caches.back().origin_name = found->origin_name;
  }
  std::erase(devices, nullptr);
  co_return caches;
}

// The array that the devices will make, if any of them says.
io::Task<std::optional<raid::Uuid>> ArrayOf(
    const raid::AssembleOptions& options) {
  if (options.uuid) co_return options.uuid;
  for (const DevicePtr& device : options.devices) {
    const auto found = raid::OwnSuperblock(
        *device, co_await raid::FindSuperblocks(*device, {.displaced = true}));
    if (found.ok()) co_return found->array_uuid;
  }
  co_return std::nullopt;
}

// Null if there is none.
io::Task<absl::StatusOr<DevicePtr>> TakeArrayCache(
    raid::AssembleOptions& options, const cache::Cache::Notice& notice) {
  const std::vector<FoundCache> caches = co_await TakeCaches(options.devices);
  if (caches.empty()) co_return nullptr;
  const std::optional<raid::Uuid> uuid = co_await ArrayOf(options);
  DevicePtr chosen;
  for (const auto& [device, origin_name] : caches) {
    const std::string& name = device->info().name;
    if (!uuid || origin_name != raid::FormatUuid(*uuid)) {
      if (options.uuid) continue;
      if (uuid && origin_name) {
        co_return absl::InvalidArgumentError(
            absl::StrCat(name,
                         ": it is the cache of another array or volume; leave "
                         "it out, and take it "
                         "over with --add-cache"));
      }
    }
    if (chosen == nullptr) {
      chosen = device;
    } else {
      notice(
          absl::StrCat("cache ", name, " is left out: an array has only one"));
    }
  }
  co_return chosen;
}

void EnsureNotice(raid::StartOptions& start) {
  if (!start.notice) start.notice = [](const std::string&) {};
}

}  // namespace

bool IsCacheDespite(const raid::FoundSuperblocks& md,
                    const io::BlockDevice& device,
                    const absl::StatusOr<cache::Superblock>& cache) {
  return md.empty() || (md.front().foreign && cache.ok() &&
                        cache->device_bytes == device.info().size);
}

io::Task<Stack::Started> Stack::Create(io::Loop& loop,
                                       raid::CreateOptions options,
                                       raid::StartOptions start) {
  EnsureNotice(start);
  CO_ASSIGN_OR_RETURN(
      auto array, co_await raid::CreateArray(loop, std::move(options), start));
  co_return std::unique_ptr<Stack>(
      new Stack(loop, std::move(array), nullptr, start));
}

io::Task<Stack::Started> Stack::Assemble(io::Loop& loop,
                                         raid::AssembleOptions options,
                                         raid::StartOptions start) {
  EnsureNotice(start);
  CO_ASSIGN_OR_RETURN(DevicePtr cache,
                      co_await TakeArrayCache(options, start.notice));
  CO_ASSIGN_OR_RETURN(auto array, co_await raid::AssembleArray(
                                      loop, std::move(options), start));
  std::unique_ptr<Stack> stack(
      new Stack(loop, std::move(array), nullptr, start));
  if (cache != nullptr) co_await stack->ResumeCache(std::move(cache));
  co_return stack;
}

io::Task<Stack::Started> Stack::Build(io::Loop& loop, BuildOptions options,
                                      raid::StartOptions start) {
  EnsureNotice(start);
  if (options.devices.empty())
    co_return absl::InvalidArgumentError("no volume is named");
  DevicePtr device = std::move(options.devices.front());
  std::vector<DevicePtr> others(options.devices.begin() + 1,
                                options.devices.end());
  const std::vector<FoundCache> caches = co_await TakeCaches(others);
  if (caches.size() > 1) {
    co_return absl::InvalidArgumentError(absl::StrCat(
        caches[0].device->info().name, " and ", caches[1].device->info().name,
        " are both caches; name only one"));
  }
  auto volume = std::make_unique<PlainVolume>(loop, std::move(options.records),
                                              std::move(options.offload));
  CO_ASSIGN_OR_RETURN(
      auto array, co_await volume->Start(std::move(device), std::move(others),
                                         options.trust_cache, start));
  std::unique_ptr<Stack> stack(
      new Stack(loop, std::move(array), std::move(volume), start));
  if (!caches.empty()) co_await stack->ResumeCache(caches.front().device);
  co_return stack;
}

Stack::Stack(io::Loop& loop, std::unique_ptr<raid::Array> array,
             std::unique_ptr<PlainVolume> volume,
             const raid::StartOptions& start)
    : volume_(std::move(volume)),
      array_(std::move(array)),
      array_history_(std::make_unique<ArrayHistory>(*array_, start.force)),
      notice_(start.notice),
      cache_(loop, *array_, volume_ != nullptr ? *volume_ : *array_history_,
             notice_),
      invalidations_(loop) {
  array_->OnDataMended([this](uint64_t offset, uint64_t length) {
    invalidations_.Spawn(cache_.Invalidate(offset, length));
  });
}

Stack::~Stack() = default;

std::optional<std::string> Stack::volume_identity() const {
  if (volume_ == nullptr) return std::nullopt;
  return volume_->origin_name();
}

io::Task<absl::Status> Stack::CheckNotHeld(io::BlockDevice& device) {
  CO_RETURN_IF_ERROR(co_await raid::CheckNotInArray(device, array_->Status()));
  if (const cache::CacheStatus cache = cache_.Status(); cache.attached()) {
    const auto found = co_await cache::ReadSuperblock(device);
    if (found.ok() && found->format_id == cache.format_id)
      co_return raid::AlreadyInArray(device, cache.device);
  }
  if (volume_ == nullptr) co_return absl::OkStatus();
  co_return co_await volume_->CheckDiffers(device);
}

io::Task<absl::Status> Stack::AddCache(DevicePtr device,
                                       uint64_t bucket_bytes) {
  CO_RETURN_IF_ERROR(cache_.CheckAttach(device->info(), bucket_bytes));
  CO_RETURN_IF_ERROR(co_await CheckNotHeld(*device));
  // A superblock that is left would make it pass for a member at assembly.
  CO_RETURN_IF_ERROR(co_await raid::Wipe(*device));
  const absl::Status status =
      co_await cache_.Attach(device, {.bucket_bytes = bucket_bytes});
  // Or the next start would find a cache that was never added.
  if (!status.ok() && !cache_.Status().attached())
    (co_await cache::EraseSuperblock(*device)).IgnoreError();
  co_return status;
}

io::Task<absl::Status> Stack::AddJournal(DevicePtr device) {
  if (volume_ != nullptr)
    CO_RETURN_IF_ERROR(co_await volume_->CheckRecordWritable());
  CO_RETURN_IF_ERROR(co_await CheckNotHeld(*device));
  co_return co_await array_->AddJournal(std::move(device));
}

io::Task<absl::Status> Stack::Stop() {
  co_await cache_.Stop();
  const bool read_only = array_->info().read_only;
  const absl::Status status = co_await array_->Stop();
  (co_await invalidations_.Join()).IgnoreError();
  if (!status.ok() || volume_ == nullptr) co_return status;
  co_return co_await volume_->RecordStop(
      read_only, !array_->Status().journal.lost.empty());
}

io::Task<> Stack::ResumeCache(DevicePtr device) {
  if (array_->info().read_only) {
    co_return notice_(absl::StrCat("cache ", device->info().name,
                                   " is not used in a read-only start"));
  }
  const absl::Status status =
      co_await cache_.Attach(std::move(device), {.reuse = true});
  if (!status.ok())
    notice_(absl::StrCat("going on without the cache: ", status.message()));
}

}  // namespace nbdraid::tools
