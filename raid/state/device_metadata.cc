#include "raid/state/device_metadata.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/placement.h"

namespace nbdraid::raid {
namespace {

using io::Durability;
using io::Task;

Task<absl::Status> WriteSideAreas(ArrayDevice& device,
                                  const Superblock& superblock,
                                  const Bitmap* bitmap) {
  const bool setup = std::exchange(device.needs_setup, false);
  if (std::exchange(device.bad_blocks_changed, false) &&
      BadBlockBytes(superblock) > 0) {
    const io::Buffer list = device.bad_blocks.Encode();
    CO_RETURN_IF_ERROR(co_await device.Write(
        BadBlockArea(superblock).offset, list.bytes(), Durability::kDurable));
  }
  if (bitmap != nullptr) {
    CO_RETURN_IF_ERROR(co_await WriteBitmap(
        device, *bitmap,
        {.length = setup ? bitmap->size() : Bitmap::kHeaderBytes}));
  }
  // We keep no PPL. Finding none, Linux resyncs after a crash of ours, where it
  // would otherwise trust old entries.
  if (const ByteRange header = PplHeaderArea(superblock);
      setup && header.length > 0) {
    const io::Buffer zeros = io::Buffer::Zeroed(header.length);
    CO_RETURN_IF_ERROR(co_await device.Write(header.offset, zeros.bytes(),
                                             Durability::kDurable));
  }
  co_return absl::OkStatus();
}

Task<absl::Status> WriteExtensionArea(ArrayDevice& device,
                                      const ExtensionArea& area,
                                      uint64_t bitmap_bytes) {
  const std::vector<ByteRange> places =
      ExtensionPlaces(device.superblock, device.info(), bitmap_bytes);
  std::array<uint64_t, 2>& generations = device.extension_generations;
  // The better copy stays whole until the other is.
  const size_t worse = generations[1] < generations[0] ? 1 : 0;
  for (const size_t i : {worse, 1 - worse}) {
    if (places.empty() || generations[i] == area.generation) continue;
    const io::Buffer copy(places[i].length);
    EncodeExtensionArea(area, device.superblock, copy.bytes());
    generations[i] = 0;
    const absl::Status status = co_await device.Write(
        places[i].offset, copy.bytes(), Durability::kDurable);
    if (absl::IsResourceExhausted(status)) break;
    CO_RETURN_IF_ERROR(status);
    generations[i] = area.generation;
  }
  co_return absl::OkStatus();
}

}  // namespace

Task<absl::Status> WriteMetadata(
    ArrayDevice& device, Superblock superblock,
    std::shared_ptr<const Bitmap> bitmap,
    std::shared_ptr<const ExtensionArea> extension_area) {
  if (extension_area->generation > 0)
    CO_RETURN_IF_ERROR(co_await WriteExtensionArea(
        device, *extension_area, bitmap ? bitmap->size() : 0));
  CO_RETURN_IF_ERROR(co_await WriteSideAreas(device, superblock, bitmap.get()));
  CO_RETURN_IF_ERROR(co_await WriteSuperblock(device, superblock));
  device.superblock = std::move(superblock);
  co_return absl::OkStatus();
}

Task<absl::Status> WriteBitmap(ArrayDevice& device, const Bitmap& bitmap,
                               ByteRange part) {
  if (part.length == 0) co_return absl::OkStatus();
  const ByteRange sector = BitmapArea(device.superblock, 1, device.info());
  const uint64_t begin = io::RoundDown(part.offset, sector.length);
  // A copy, since bits change while it is written.
  const io::Buffer copy(io::RoundUp(part.offset + part.length, sector.length) -
                        begin);
  std::memcpy(copy.data(), &bitmap.image()[begin], copy.size());
  co_return co_await device.Write(sector.offset + begin, copy.bytes(),
                                  Durability::kDurable);
}

}  // namespace nbdraid::raid
