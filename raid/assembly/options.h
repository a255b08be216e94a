#ifndef NBDRAID_RAID_ASSEMBLY_OPTIONS_H_
#define NBDRAID_RAID_ASSEMBLY_OPTIONS_H_

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/format/device.h"
#include "raid/format/extension_area.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/state/settings.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

inline constexpr uint64_t kMinMemberBytes = 4 * io::kMiB;
inline constexpr uint64_t kMinJournalBytes = 16 * io::kMiB;

struct StartOptions {
  Settings settings;
  // If set, it gives the settings instead. It hears those that are saved on the
  // devices, and may `check` whether some suit the array.
  std::function<Settings(
      const SavedSettings&,
      absl::FunctionRef<absl::Status(const Settings&)> check)>
      choose_settings;
  // No device is written, and what is in the journal is still served.
  bool read_only = false;
  // Start with no resync, rebuild or scrub, as if sync_action were frozen.
  bool frozen = false;
  // Start without the journal, with a damaged one, with stale members, or dirty
  // and degraded.
  bool force = false;
  // Hears what the user should know: a device left out, a risk taken.
  std::function<void(const std::string&)> notice;
  // Hears how many bytes of the log have been read, and the log's size.
  std::function<void(uint64_t, uint64_t)> progress;
};

// The bytes by which a file system or the like is recognised.
struct Signature {
  ByteRange magic;
  bool partition_table = false;
};

// What is on a device that is to be overwritten.
struct DevicePast {
  FoundSuperblocks superblocks;
  std::vector<Signature> signatures;  // All but those superblocks'.
  // There is one where an array would have its data.
  bool signature_in_data = false;
};

struct CreateOptions {
  Level level = Level::kRaid5;
  std::optional<uint32_t> layout;
  uint64_t chunk_bytes = 512 * io::kKiB;
  std::optional<uint64_t> member_bytes;  // Unset: as much as fits.
  // Unset: where the array that is on a device has it, if there is one.
  std::optional<uint64_t> data_offset_bytes;
  Metadata metadata = Metadata::k12;
  std::string name;
  std::optional<Uuid> uuid;
  bool bitmap = false;
  std::optional<uint64_t> bitmap_chunk_bytes;
  bool assume_clean = false;

  std::vector<DevicePtr> members;  // By slot. Null leaves a slot empty.
  std::vector<DevicePtr> spares;
  std::vector<DevicePtr> journals;  // Two are mirrors.
  // CreateArray looks for the superblocks of any device that is not here.
  std::map<const io::BlockDevice*, DevicePast> pasts;
};

struct AssembleOptions {
  std::vector<DevicePtr> devices;  // In any order.
  // If set, devices of other arrays are passed over. If not, they are an error.
  std::optional<Uuid> uuid;
  // Start although a member that was in the array is not among the devices.
  bool run_degraded = false;
};

struct VolumeOptions {
  DevicePtr volume;
  // Tells this volume from all others. A journal records it, and one for
  // another identity or size is refused.
  std::string identity;
  // Journals that Array::AddJournal made for this volume.
  std::vector<DevicePtr> journals;
  // A volume has no superblock to say which journals are current, so its owner
  // keeps their device UUIDs, and an event count that all of them have reached.
  // This is called when either may have changed, before any write depends on
  // it, and must make the list durable.
  std::function<absl::Status(const std::vector<Uuid>&, uint64_t events)>
      record_journals;
  // The same, for an owner who does not block the loop. Calls do not overlap.
  // Set at most one of the two.
  std::function<io::Task<absl::Status>(std::vector<Uuid>, uint64_t events)>
      record_journals_async;
  // That list, if it is known. A journal that is not in it is left out.
  std::optional<std::vector<Uuid>> current_journals;
  // That count. A journal with a lower one is an old copy, and is left out too.
  uint64_t known_events = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_OPTIONS_H_
