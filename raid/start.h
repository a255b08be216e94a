#ifndef NBDRAID_RAID_START_H_
#define NBDRAID_RAID_START_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "io/loop.h"
#include "io/task.h"
#include "raid/array.h"
#include "raid/geometry.h"
#include "raid/superblock.h"
#include "raid/superblock_search.h"

namespace nbdraid::raid {

// The ways to get a running array. Each checks all that it can before it writes
// anything, and its error is one line that names the device, the cause and the
// way out.

inline constexpr uint64_t kMinMemberBytes = 4 * io::kMiB;
inline constexpr uint64_t kMinJournalBytes = 16 * io::kMiB;

using StartedArray = absl::StatusOr<std::unique_ptr<Array>>;

struct StartOptions {
  Settings settings;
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

// The geometry that CreateArray would give, or its refusal. Touches nothing.
absl::StatusOr<Geometry> PlanArray(const CreateOptions& options);

// Overwrites whatever is on the devices, and puts it back if that fails. A
// read-only start is a trial, which can never write and uses no journal.
io::Task<StartedArray> CreateArray(io::Loop& loop, CreateOptions options,
                                   StartOptions start = {});

struct AssembleOptions {
  std::vector<DevicePtr> devices;  // In any order.
  // If set, devices of other arrays are passed over. If not, they are an error.
  std::optional<Uuid> uuid;
  // Start although a member that was in the array is not among the devices.
  bool run_degraded = false;
};

io::Task<StartedArray> AssembleArray(io::Loop& loop, AssembleOptions options,
                                     StartOptions start = {});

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
  // That list, if it is known. A journal that is not in it is left out.
  std::optional<std::vector<Uuid>> current_journals;
  // That count. A journal with a lower one is an old copy, and is left out too.
  uint64_t known_events = 0;
};

// Whether a volume's journal is neither a former one nor an old copy.
bool IsCurrent(const Superblock& journal, const VolumeOptions& options);

// Serves a volume as it is. Nothing but clients' data is ever written to it.
io::Task<StartedArray> BuildVolume(io::Loop& loop, VolumeOptions options,
                                   StartOptions start = {});

// What recovery would find in a journal.
struct JournalReport {
  uint64_t size_bytes = 0;
  uint64_t tail_sector = 0;
  uint64_t first_sequence = 0;
  uint64_t used_bytes = 0;
  uint64_t records = 0;
  uint64_t data_entries = 0;
  uint64_t parity_entries = 0;
  uint64_t flush_entries = 0;
  uint64_t rows_with_parity = 0;  // To be written as they are.
  uint64_t data_only_rows = 0;    // Write-back data that needs parity.
  uint64_t dirty_bytes = 0;
  bool damaged_tail = false;  // Not even the first meta page is valid.
  bool torn_record = false;   // The log ends at a record with a bad page.
  // Damage to what was once durable.
  uint64_t bad_pages = 0;
  uint64_t lost_records = 0;
};

// Reads a journal by itself, and writes nothing.
io::Task<absl::StatusOr<JournalReport>> ExamineJournal(io::Loop& loop,
                                                       DevicePtr journal);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_START_H_
