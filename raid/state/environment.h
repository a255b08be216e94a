#ifndef NBDRAID_RAID_STATE_ENVIRONMENT_H_
#define NBDRAID_RAID_STATE_ENVIRONMENT_H_

#include <cstdint>
#include <functional>
#include <string>

#include "io/loop.h"
#include "raid/state/traits.h"
#include "raid/state/tuning.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// What every part of a running array may read, and none can change.
struct Environment {
  uint64_t batch_rows() const { return kBatchCells / map.members(); }

  io::Loop& loop;
  const AddressMap& map;
  const Tuning& tuning;
  Traits traits;
  // Tells the user something.
  std::function<void(const std::string&)> notice;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_ENVIRONMENT_H_
