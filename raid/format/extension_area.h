#ifndef NBDRAID_RAID_FORMAT_EXTENSION_AREA_H_
#define NBDRAID_RAID_FORMAT_EXTENSION_AREA_H_

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

// Values by name. The engine only keeps them. Neither has a NUL in it.
using SavedSettings = std::map<std::string, std::string>;

// Our own metadata, beyond what fits in the superblock. Each device that has
// room holds two copies, which are written one after the other. Linux knows
// nothing of it, and may overwrite it.
struct ExtensionArea {
  bool operator==(const ExtensionArea&) const = default;

  uint64_t generation = 0;  // The highest counts. 0 is never written.
  SavedSettings settings;
};

// Refuses what cannot be encoded, or is too long for a copy.
absl::Status CheckSavedSettings(const SavedSettings& settings);

// `copy` has the size of one of ExtensionPlaces. It is tied to the device that
// `owner` describes, so one that an earlier array left is not decoded.
void EncodeExtensionArea(const ExtensionArea& area, const Superblock& owner,
                         io::Bytes copy);
std::optional<ExtensionArea> DecodeExtensionArea(io::ConstBytes copy,
                                                 const Superblock& owner);

// Generation 0 stands for a copy that is absent, damaged or unreadable.
io::Task<std::array<ExtensionArea, 2>> ReadExtensionArea(
    io::BlockDevice& device, const Superblock& superblock,
    uint64_t bitmap_bytes);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_EXTENSION_AREA_H_
