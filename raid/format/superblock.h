#ifndef NBDRAID_RAID_FORMAT_SUPERBLOCK_H_
#define NBDRAID_RAID_FORMAT_SUPERBLOCK_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {

using Uuid = std::array<uint8_t, 16>;

// Where the superblock is: at the end, at the start, or 4 KiB in.
enum class Metadata : uint8_t { k10, k11, k12 };

// "1.2" and so on.
std::string MetadataName(Metadata metadata);
// "raid1", "linear" and so on, for any level that md has.
std::string MdLevelName(int32_t level);
// mdadm's form: four groups of eight digits, with colons.
std::string FormatUuid(const Uuid& uuid);

inline constexpr uint32_t kSuperblockMagic = 0xa92b4efc;

// Bits of Superblock::features.
inline constexpr uint32_t kFeatureBitmap = 0x1;
inline constexpr uint32_t kFeatureRecoveryOffset = 0x2;
inline constexpr uint32_t kFeatureReshape = 0x4;
inline constexpr uint32_t kFeatureBadBlocks = 0x8;
inline constexpr uint32_t kFeatureReplacement = 0x10;
inline constexpr uint32_t kFeatureRecoveryBitmap = 0x80;
inline constexpr uint32_t kFeatureClustered = 0x100;
inline constexpr uint32_t kFeatureJournal = 0x200;
inline constexpr uint32_t kFeaturePpl = 0x400;
inline constexpr uint32_t kFeatureMultiplePpls = 0x800;
inline constexpr uint32_t kPplFeatures = kFeaturePpl | kFeatureMultiplePpls;
// Our own. Linux does not know them, and so refuses the device.
inline constexpr uint32_t kFeatureMirroredJournal = 0x40000000;
inline constexpr uint32_t kFeatureVolumeJournal = 0x20000000;

// Entries of Superblock::roles that are not slots.
inline constexpr uint16_t kRoleJournal = 0xfffd;
inline constexpr uint16_t kRoleFaulty = 0xfffe;
inline constexpr uint16_t kRoleSpare = 0xffff;

// Role tables of this size keep a superblock in one sector, so it cannot tear.
inline constexpr uint32_t kMostDevices = 128;

inline constexpr uint64_t kInSync = ~uint64_t{0};
inline constexpr uint64_t kSectorsPerPage = io::kPageSize / io::kSectorSize;

// A plain volume's list of journals after a loss. No device has this UUID, so
// the next start needs force, and the dead journal is stale.
inline constexpr Uuid kLostJournal{};

// What we keep in fields that md uses only during a reshape. It is sealed with
// the event count and update time, so an update by Linux voids it.
struct SuperblockExtension {
  bool operator==(const SuperblockExtension&) const = default;

  uint64_t run_id = 0;  // See Array::previous_run_id.
  // Rows that are being zeroed without the log.
  RowRange zeroing;
  // How many updates the journal has missed while it is failing but its log
  // still counts.
  uint16_t journal_lag = 0;
  // Of the rows from resync_offset on, but for those being zeroed.
  Trust trust = Trust::kInSync;
  // The array was stopped with nothing in its log, and not written since.
  bool at_rest = false;
  bool mirror_lost = false;  // The journal had one, and has not got another.
  bool parity_verified = false;  // See SyncMarks::unverified.
  // These three are as in SyncMarks.
  bool maps_hold = false;
  bool streaming = false;
  bool blanking = false;
  bool has_maps = false;  // Of this device: see ArrayDevice.
};

// md's version 1 superblock. Offsets and sizes are in sectors.
struct Superblock {
  // This device's entry in its own role table.
  uint16_t role() const { return RoleOf(device_number); }
  uint16_t RoleOf(uint32_t number) const {
    return number < roles.size() ? roles[number] : kRoleSpare;
  }
  bool has(uint32_t feature) const { return (features & feature) != 0; }
  Metadata metadata() const;
  uint64_t EncodedBytes() const;
  // Fails for a level, layout or size that we cannot serve.
  absl::StatusOr<Geometry> geometry() const;
  bool operator==(const Superblock&) const = default;

  // The same on every device of an array.
  Uuid array_uuid{};
  std::string name;  // Any bytes but NUL, at most 32.
  absl::Time created = absl::UnixEpoch();
  int32_t level = 0;
  uint32_t layout = 0;
  uint64_t member_sectors = 0;
  uint32_t chunk_sectors = 0;
  uint32_t raid_disks = 0;
  uint32_t logical_block_size = 0;
  // A later md uses what is padding to us. Encoding would lose that.
  bool has_unknown_fields = false;

  // The state of the array when this was written.
  uint32_t features = 0;
  absl::Time updated = absl::UnixEpoch();
  uint64_t events = 0;
  uint64_t resync_offset = kInSync;
  std::vector<uint16_t> roles;
  std::optional<SuperblockExtension> extension;

  // This device.
  Uuid device_uuid{};
  uint32_t device_number = 0;
  uint64_t super_offset = 0;
  uint64_t data_offset = 0;
  uint64_t data_sectors = 0;
  uint64_t recovery_offset = 0;  // On a journal, the tail of the log.
  int32_t bitmap_offset = 0;  // With PPL: its distance, and its size above it.
  uint32_t corrected_reads = 0;
  uint8_t device_flags = 0;
  uint8_t bad_block_shift = 0;
  uint16_t bad_block_sectors = 0;
  int32_t bad_block_offset = 0;
  uint32_t checksum = 0;  // As read. Encoding computes it anew.
};

// An array that was created again with the same UUID is another array.
bool IsSameArray(const Superblock& a, const Superblock& b);

// Both take one page. Decoding gives NotFound if it is no superblock at all,
// DataLoss if it is a damaged one, and Unimplemented for a later version.
absl::StatusOr<Superblock> DecodeSuperblock(io::ConstBytes page);
void EncodeSuperblock(const Superblock& superblock, io::Bytes page);

// Whether `page` is a superblock, damaged or not, that belongs at `sector`. One
// that names another place is the data of some other array.
bool IsSuperblockAt(io::ConstBytes page, uint64_t sector);

// The sector of the superblock on a device of `device_bytes`.
uint64_t SuperblockSector(Metadata metadata, uint64_t device_bytes);

// The device's own, as superblock_search.h finds it. Errors are those of
// DecodeSuperblock or of the device, and name the device.
io::Task<absl::StatusOr<Superblock>> ReadSuperblock(io::BlockDevice& device);
// Durable on return.
io::Task<absl::Status> WriteSuperblock(io::BlockDevice& device,
                                       const Superblock& superblock);
// Durably wipes every superblock, damaged and foreign ones too, but for those
// in the data of the device's array. NotFound if there is none.
io::Task<absl::Status> EraseSuperblocks(io::BlockDevice& device);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_SUPERBLOCK_H_
