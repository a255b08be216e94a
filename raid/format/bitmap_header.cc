#include "raid/format/bitmap_header.h"

#include <cstring>

#include "absl/functional/function_ref.h"
#include "io/little_endian.h"
#include "io/status_macros.h"
#include "raid/format/bitmap.h"
#include "raid/format/bitmap_layout.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"

namespace nbdraid::raid {
namespace {

using io::Load;
using io::Task;
namespace layout = bitmap_layout;

Task<absl::StatusOr<BitmapReport>> Examine(io::BlockDevice& device,
                                           const Superblock& superblock) {
  CO_ASSIGN_OR_RETURN(const Geometry geometry, superblock.geometry());
  CO_ASSIGN_OR_RETURN(const io::Buffer header,
                      co_await ReadBitmapHeader(device, superblock));
  CO_ASSIGN_OR_RETURN(
      const Bitmap bitmap,
      Bitmap::FromHeader(header.bytes(), superblock.array_uuid, geometry));
  CO_RETURN_IF_ERROR(CheckPlacement(superblock, device.info(), bitmap.size()));
  const ByteRange area = BitmapArea(superblock, bitmap.size(), device.info());
  const io::Bytes image = bitmap.image();
  CO_RETURN_IF_ERROR(
      co_await device.Read(area.offset, image.first(area.length)));
  BitmapReport report = {
      .uuid = superblock.array_uuid,
      .events = Load<uint64_t>(image, layout::kEventsAt),
      .events_cleared = bitmap.events_cleared(),
      .stale = (Load<uint32_t>(image, layout::kStateAt) &
                layout::kStaleOrFailed) != 0,
      .region_bytes = bitmap.region_rows() * io::kPageSize,
      .sweep_seconds = Load<uint32_t>(image, layout::kSweepSecondsAt),
      .covered_sectors = Load<uint64_t>(image, layout::kSyncSectorsAt),
      .regions = bitmap.regions(),
      .bytes = bitmap.size()};
  for (uint64_t region = 0; region < bitmap.regions(); ++region)
    report.dirty_regions += bitmap.Test(region) ? 1 : 0;
  co_return report;
}

Task<absl::Status> EditHeader(io::BlockDevice& device,
                              const Superblock& superblock,
                              absl::FunctionRef<void(io::Bytes)> edit) {
  CO_ASSIGN_OR_RETURN(const io::Buffer header,
                      co_await ReadBitmapHeader(device, superblock));
  if (Load<uint32_t>(header.bytes(), 0) != layout::kMagic)
    co_return absl::OkStatus();
  edit(header.bytes());
  co_return co_await device.Write(
      BitmapArea(superblock, Bitmap::kHeaderBytes, device.info()).offset,
      header.bytes(), io::Durability::kDurable);
}

}  // namespace

Task<absl::StatusOr<BitmapReport>> ExamineBitmap(io::BlockDevice& device,
                                                 const Superblock& superblock) {
  const absl::StatusOr<BitmapReport> report =
      co_await Examine(device, superblock);
  CO_RETURN_IF_ERROR(About(device, report.status()));
  co_return report;
}

Task<absl::Status> SetBitmapUuid(io::BlockDevice& device,
                                 const Superblock& superblock, Uuid uuid) {
  const auto edit = [&](io::Bytes header) {
    std::memcpy(&header[layout::kUuidAt], uuid.data(), uuid.size());
  };
  co_return About(device, co_await EditHeader(device, superblock, edit));
}

Task<absl::Status> MarkBitmapStale(io::BlockDevice& device,
                                   const Superblock& superblock) {
  const auto edit = [](io::Bytes header) {
    io::Store<uint32_t>(
        header, layout::kStateAt,
        Load<uint32_t>(header, layout::kStateAt) | layout::kStale);
  };
  co_return About(device, co_await EditHeader(device, superblock, edit));
}

}  // namespace nbdraid::raid
