#include "cache/start.h"

#include <unistd.h>

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/layout.h"
#include "io/status_macros.h"

namespace nbdraid::cache {
namespace {

constexpr uint64_t kMostMemoryBytesPerSlot = 8;

absl::StatusOr<Layout> PlanFor(const io::DeviceInfo& device,
                               const Superblock& superblock) {
  if (device.read_only) return absl::PermissionDeniedError("it is read-only");
  if (device.block_size > io::kPageSize) {
    return absl::InvalidArgumentError("its sectors are larger than 4 KiB");
  }
  if (device.size < superblock.device_bytes) {
    return absl::FailedPreconditionError("it has shrunk");
  }
  ASSIGN_OR_RETURN(Layout layout, Layout::Plan(superblock.device_bytes,
                                               superblock.bucket_bytes,
                                               superblock.origin_bytes));
  const uint64_t needed = layout.slots() * kMostMemoryBytesPerSlot;
  if (std::cmp_greater(needed,
                       sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2)) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "its index could take ", needed / io::kMiB,
        " MiB, over half of this machine's memory; use a part of the device"));
  }
  return layout;
}

std::string StoredName(const History& history) {
  return history.origin_name().substr(0, kMaxOriginNameBytes);
}

// An error says why nothing can be kept.
io::Task<absl::StatusOr<Contents>> Load(Ssd& ssd, const io::DeviceInfo& origin,
                                        const History& history,
                                        const Superblock& superblock) {
  if (superblock.origin_name != StoredName(history)) {
    co_return absl::FailedPreconditionError(
        "it was the cache of another volume");
  }
  if (superblock.origin_bytes != origin.size) {
    co_return absl::FailedPreconditionError("the volume's size has changed");
  }
  CO_ASSIGN_OR_RETURN(const Layout layout,
                      PlanFor(ssd.device().info(), superblock));
  const io::Buffer page(io::kPageSize);
  CO_RETURN_IF_ERROR(co_await ssd.device().Read(kStateOffset, page.bytes()));
  const std::optional<State> state =
      DecodeState(page.bytes(), superblock.format_id);
  if (!state || state->checkpoint.trusted.none()) {
    co_return absl::DataLossError(
        "it holds nothing that is known to be current");
  }
  if (state->run_id == 0 || state->run_id != history.previous_run_id()) {
    co_return absl::FailedPreconditionError(
        "the volume may have been written without it");
  }
  CO_ASSIGN_OR_RETURN(auto directory,
                      co_await ReadCheckpoint(ssd, layout, *state));
  co_return Contents{.superblock = superblock,
                     .directory = std::move(directory),
                     .checkpoint = state->checkpoint};
}

}  // namespace

absl::StatusOr<Layout> PlanFormat(const io::DeviceInfo& device,
                                  const io::DeviceInfo& origin,
                                  uint64_t bucket_bytes) {
  absl::StatusOr<Layout> layout =
      PlanFor(device, {.device_bytes = device.size,
                       .bucket_bytes = bucket_bytes,
                       .origin_bytes = origin.size});
  if (layout.ok()) return layout;
  return absl::Status(
      layout.status().code(),
      absl::StrCat(device.name, ": ", layout.status().message()));
}

io::Task<absl::StatusOr<Contents>> Format(Ssd& ssd,
                                          const io::DeviceInfo& origin,
                                          const History& history,
                                          uint64_t bucket_bytes,
                                          std::string label) {
  const io::DeviceInfo& device = ssd.device().info();
  const Superblock superblock = {.format_id = ssd.loop().Random(),
                                 .device_bytes = device.size,
                                 .bucket_bytes = bucket_bytes,
                                 .origin_bytes = origin.size,
                                 .origin_name = StoredName(history),
                                 .label = std::move(label)};
  CO_ASSIGN_OR_RETURN(const Layout layout,
                      PlanFormat(device, origin, bucket_bytes));
  CO_RETURN_IF_ERROR(co_await WriteSuperblock(ssd.device(), superblock));
  co_return Contents{.superblock = superblock,
                     .directory = std::make_unique<Directory>(layout)};
}

io::Task<absl::StatusOr<Contents>> Resume(Ssd& ssd,
                                          const io::DeviceInfo& origin,
                                          const History& history,
                                          uint64_t default_bucket_bytes) {
  const absl::StatusOr<Superblock> found =
      co_await ReadSuperblock(ssd.device());
  Superblock old = {.bucket_bytes = default_bucket_bytes};
  std::string why_empty = "its superblock cannot be used";
  if (found.ok()) {
    absl::StatusOr<Contents> loaded =
        co_await Load(ssd, origin, history, *found);
    if (loaded.ok()) co_return loaded;
    why_empty = std::string(loaded.status().message());
    old = *found;
  }
  CO_ASSIGN_OR_RETURN(
      Contents contents,
      co_await Format(ssd, origin, history, old.bucket_bytes, old.label));
  contents.why_empty = std::move(why_empty);
  co_return contents;
}

}  // namespace nbdraid::cache
