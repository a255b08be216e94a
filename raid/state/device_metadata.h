#ifndef NBDRAID_RAID_STATE_DEVICE_METADATA_H_
#define NBDRAID_RAID_STATE_DEVICE_METADATA_H_

#include <memory>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/format/bitmap.h"
#include "raid/format/extension_area.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {

// Writes the metadata of one device, durably. `bitmap` is null if the array has
// none, and its bits may change meanwhile.

// Writes what has changed beside the superblock, and then that. If there is no
// space for the extension area, it is left for the next time.
io::Task<absl::Status> WriteMetadata(
    ArrayDevice& device, Superblock superblock,
    std::shared_ptr<const Bitmap> bitmap,
    std::shared_ptr<const ExtensionArea> extension_area);
// Writes the sectors that hold these bytes of the bitmap.
io::Task<absl::Status> WriteBitmap(ArrayDevice& device, const Bitmap& bitmap,
                                   ByteRange part);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_DEVICE_METADATA_H_
