#ifndef NBDRAID_RAID_ASSEMBLY_ASSEMBLED_ARRAY_H_
#define NBDRAID_RAID_ASSEMBLY_ASSEMBLED_ARRAY_H_

#include <memory>
#include <optional>
#include <vector>

#include "raid/format/bitmap.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/metadata_writer.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

// What creating or assembling an array has settled. An engine is built on it.
struct AssembledArray {
  Geometry geometry;
  Superblock newest;
  std::vector<ArrayDevicePtr> devices;
  std::shared_ptr<Bitmap> bitmap;
  JournalListener journal_listener;

  // Set if force has overridden the superblocks, so all parity is resynced.
  std::optional<Trust> forced;

  // How far parity can be trusted, given what became of the bitmap.
  Trust trust_by_bitmap = Trust::kInSync;
  // The log was for a plain volume of another size, and holds nothing.
  bool log_starts_again = false;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_ASSEMBLED_ARRAY_H_
