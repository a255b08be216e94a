#ifndef NBDRAID_RAID_ASSEMBLY_DEVICE_SELECTION_H_
#define NBDRAID_RAID_ASSEMBLY_DEVICE_SELECTION_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "raid/assembly/options.h"
#include "raid/format/bad_blocks.h"
#include "raid/format/device.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

struct Candidate {
  const std::string& name() const { return device->info().name; }

  DevicePtr device;
  Superblock superblock;
  DeviceState state;
  // Unset if the device cannot be used. Its superblock still counts, as it may
  // show that others are stale.
  std::optional<BadBlocks> bad_blocks;
};

// Who is in an array, going by its superblocks alone.
struct DeviceSelection {
  Geometry geometry;
  Superblock newest;
  std::vector<Candidate> accepted;
  // Set if force has overridden the superblocks, so all parity is resynced.
  std::optional<Trust> forced;
};

// Whether members that are being rebuilt may stand in for missing ones.
enum class HalfRebuilt : uint8_t { kMayDo, kWillNotDo };

// Decides which of an array's devices are current and what each is, or refuses
// to start the array. It does no I/O.
absl::StatusOr<DeviceSelection> SelectDevices(std::vector<Candidate> candidates,
                                              bool run_degraded,
                                              HalfRebuilt half_rebuilt,
                                              const StartOptions& start);

// The superblock that says who is in the array. There must be a candidate.
const Candidate& Newest(const std::vector<Candidate>& candidates);
// How far parity can be believed if the log cannot be had.
Trust TrustWithoutLog(const Superblock& newest);

// Whether `candidate` is a journal that has missed nothing, going by `newest`.
bool IsCurrentJournal(const Superblock& candidate, const Superblock& newest);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_DEVICE_SELECTION_H_
