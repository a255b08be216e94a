#ifndef NBDRAID_RAID_ASSEMBLY_CREATE_PLAN_H_
#define NBDRAID_RAID_ASSEMBLY_CREATE_PLAN_H_

#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "raid/assembly/options.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Where everything goes in a new array, and what must make way. It is worked
// out from the options alone, with no I/O.
struct CreatePlan {
  struct Device {
    Superblock placed;  // Only the offsets and sizes of its areas are set.
    std::vector<ByteRange> to_erase;
  };

  Geometry geometry;
  std::map<const io::BlockDevice*, Device> devices;
  // What the user should know of the data that is on the devices.
  std::vector<std::string> notices;
  // Nobody vouches for what the members hold, and they show no sign of data.
  bool all_free = false;
};

// A `trial` writes nothing, so it takes read-only devices too.
absl::StatusOr<CreatePlan> PlanCreation(const CreateOptions& options,
                                        bool trial);

// The members that are not missing, the spares and the journals.
std::vector<DevicePtr> DevicesOf(const CreateOptions& options);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_CREATE_PLAN_H_
