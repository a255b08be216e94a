#include "raid/format/superblock.h"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <functional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "io/crc32c.h"
#include "io/little_endian.h"
#include "io/status_macros.h"
#include "raid/format/superblock_search.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Load;
using io::Store;
using io::Task;

constexpr uint32_t kMajorVersion = 1;
constexpr size_t kMajorVersionAt = 4;
constexpr size_t kFirstPaddingAt = 12;
constexpr size_t kArrayUuidAt = 16;
constexpr size_t kNameAt = 32;
constexpr size_t kNameBytes = 32;
constexpr size_t kCreatedAt = 64;
constexpr size_t kExtensionSealAt = 100;
constexpr size_t kRunIdAt = 104;
constexpr size_t kZeroingRowAt = 112;
constexpr size_t kZeroingCountAt = 120;
constexpr size_t kJournalLagAt = 124;
constexpr size_t kTrustAt = 126;
constexpr size_t kExtensionFlagsAt = 127;
constexpr size_t kExtensionEnd = 128;
constexpr size_t kSuperOffsetAt = 144;
constexpr size_t kDeviceUuidAt = 168;
constexpr size_t kUpdatedAt = 192;
constexpr size_t kEventsEnd = 208;
constexpr size_t kChecksumAt = 216;
constexpr size_t kRoleCountAt = 220;
constexpr size_t kPaddingAt = 228;
constexpr size_t kRolesAt = 256;
constexpr size_t kMostRoles = (kPageSize - kRolesAt) / sizeof(uint16_t);
constexpr int kSecondsBits = 40;

// From the lowest bit up.
constexpr std::array kExtensionFlags = {
    &SuperblockExtension::at_rest,         &SuperblockExtension::mirror_lost,
    &SuperblockExtension::parity_verified, &SuperblockExtension::maps_hold,
    &SuperblockExtension::streaming,       &SuperblockExtension::blanking,
    &SuperblockExtension::has_maps};

// Shows `visit` each plain integer field with its offset.
template <typename Block, typename Visit>
void ForEachInteger(Block& block, Visit visit) {
  visit(8, block.features);
  visit(72, block.level);
  visit(76, block.layout);
  visit(80, block.member_sectors);
  visit(88, block.chunk_sectors);
  visit(92, block.raid_disks);
  visit(96, block.bitmap_offset);
  visit(128, block.data_offset);
  visit(136, block.data_sectors);
  visit(kSuperOffsetAt, block.super_offset);
  visit(152, block.recovery_offset);
  visit(160, block.device_number);
  visit(164, block.corrected_reads);
  visit(184, block.device_flags);
  visit(185, block.bad_block_shift);
  visit(186, block.bad_block_sectors);
  visit(188, block.bad_block_offset);
  visit(200, block.events);
  visit(208, block.resync_offset);
  visit(224, block.logical_block_size);
}

uint32_t Checksum(io::ConstBytes page, size_t role_count) {
  const size_t size = kRolesAt + role_count * sizeof(uint16_t);
  uint64_t sum = 0;
  for (size_t at = 0; at + sizeof(uint32_t) <= size; at += sizeof(uint32_t)) {
    if (at != kChecksumAt) sum += Load<uint32_t>(page, at);
  }
  if (role_count % 2 != 0) sum += Load<uint16_t>(page, size - sizeof(uint16_t));
  return static_cast<uint32_t>(sum + (sum >> 32));
}

uint32_t ExtensionSeal(io::ConstBytes page) {
  const uint32_t extension = io::Crc32c(
      kSuperblockMagic, page.subspan(kRunIdAt, kExtensionEnd - kRunIdAt));
  return io::Crc32c(extension,
                    page.subspan(kUpdatedAt, kEventsEnd - kUpdatedAt));
}

absl::Time DecodeTime(uint64_t stamp) {
  return absl::FromUnixSeconds(
             static_cast<int64_t>(stamp % (uint64_t{1} << kSecondsBits))) +
         absl::Microseconds(stamp >> kSecondsBits);
}

uint64_t EncodeTime(absl::Time time) {
  const auto micros = static_cast<uint64_t>(absl::ToUnixMicros(time));
  return micros / 1'000'000 | (micros % 1'000'000) << kSecondsBits;
}

bool IsZero(io::ConstBytes bytes) {
  return std::ranges::all_of(
      bytes, [](std::byte byte) { return byte == std::byte{0}; });
}

}  // namespace

std::string MetadataName(Metadata metadata) {
  return absl::StrCat("1.", static_cast<int>(metadata));
}

std::string MdLevelName(int32_t level) {
  if (level == -1) return "linear";
  if (level == -4) return "multipath";
  if (level == -5) return "faulty";
  return absl::StrCat(level < 0 ? "level" : "raid", level);
}

std::string FormatUuid(const Uuid& uuid) {
  std::string text;
  for (size_t i = 0; i < uuid.size(); ++i) {
    absl::StrAppendFormat(&text, "%s%02x", i > 0 && i % 4 == 0 ? ":" : "",
                          uuid[i]);
  }
  return text;
}

Metadata Superblock::metadata() const {
  if (super_offset == 0) return Metadata::k11;
  return super_offset == kSectorsPerPage ? Metadata::k12 : Metadata::k10;
}

absl::StatusOr<Geometry> Superblock::geometry() const {
  // Keeps every byte offset in the array within 63 bits.
  constexpr uint64_t kMostMemberSectors = uint64_t{1} << 48;
  if (member_sectors >= kMostMemberSectors) {
    return absl::InvalidArgumentError("the members are larger than 128 PiB");
  }
  if (has(kFeatureVolumeJournal))
    return PlainGeometry(member_sectors * kSectorSize);
  if (level < 4 || level > 6) {
    return absl::InvalidArgumentError(
        absl::StrCat("its level is ", MdLevelName(level),
                     ", and nbdraid serves only RAID 4, 5 and 6"));
  }
  Geometry geometry{
      .level = static_cast<Level>(level),
      .layout = layout,
      .members = static_cast<int>(std::min<uint32_t>(raid_disks, INT32_MAX)),
      .chunk_bytes = uint64_t{chunk_sectors} * kSectorSize};
  if (chunk_sectors != 0) {
    geometry.rows =
        io::RoundDown(member_sectors, chunk_sectors) / kSectorsPerPage;
  }
  RETURN_IF_ERROR(geometry.Validate());
  return geometry;
}

uint64_t Superblock::EncodedBytes() const {
  return kRolesAt + roles.size() * sizeof(uint16_t);
}

bool IsSameArray(const Superblock& a, const Superblock& b) {
  // Our first release stored microseconds, which mdadm does not keep.
  const auto whole = [](absl::Time time) {
    return absl::FromUnixSeconds(absl::ToUnixSeconds(time));
  };
  return a.array_uuid == b.array_uuid &&
         (a.created == b.created || a.created == whole(b.created) ||
          whole(a.created) == b.created);
}

bool IsSuperblockAt(io::ConstBytes page, uint64_t sector) {
  return Load<uint32_t>(page, 0) == kSuperblockMagic &&
         Load<uint64_t>(page, kSuperOffsetAt) == sector;
}

absl::StatusOr<Superblock> DecodeSuperblock(io::ConstBytes page) {
  const auto version = Load<uint32_t>(page, kMajorVersionAt);
  if (Load<uint32_t>(page, 0) != kSuperblockMagic || version == 0)
    return absl::NotFoundError("no md superblock");
  const size_t role_count = Load<uint32_t>(page, kRoleCountAt);
  Superblock block{.checksum = Load<uint32_t>(page, kChecksumAt)};
  if (role_count > kMostRoles || block.checksum != Checksum(page, role_count)) {
    return absl::DataLossError(
        "its md superblock is damaged: the checksum is wrong");
  }
  if (version != kMajorVersion) {
    return absl::UnimplementedError(
        absl::StrCat("its md superblock has version ", version,
                     ", which nbdraid does not know"));
  }
  block.has_unknown_fields =
      Load<uint32_t>(page, kFirstPaddingAt) != 0 ||
      !IsZero(page.subspan(kPaddingAt, kRolesAt - kPaddingAt));
  ForEachInteger(block, [&]<typename T>(size_t at, T& field) {
    field = Load<T>(page, at);
  });
  std::memcpy(block.array_uuid.data(), &page[kArrayUuidAt], sizeof(Uuid));
  std::memcpy(block.device_uuid.data(), &page[kDeviceUuidAt], sizeof(Uuid));
  const auto* name = reinterpret_cast<const char*>(&page[kNameAt]);
  block.name.assign(name, strnlen(name, kNameBytes));
  block.created = DecodeTime(Load<uint64_t>(page, kCreatedAt));
  block.updated = DecodeTime(Load<uint64_t>(page, kUpdatedAt));
  block.roles.resize(role_count);
  for (size_t i = 0; i < role_count; ++i) {
    block.roles[i] = Load<uint16_t>(page, kRolesAt + i * sizeof(uint16_t));
  }
  if (Load<uint32_t>(page, kExtensionSealAt) == ExtensionSeal(page)) {
    const Row first(Load<uint64_t>(page, kZeroingRowAt));
    const auto flags = Load<uint8_t>(page, kExtensionFlagsAt);
    block.extension = {
        .run_id = Load<uint64_t>(page, kRunIdAt),
        .zeroing = {.begin = first,
                    .end = first + Load<uint32_t>(page, kZeroingCountAt)},
        .journal_lag = Load<uint16_t>(page, kJournalLagAt),
        .trust = std::min(static_cast<Trust>(Load<uint8_t>(page, kTrustAt)),
                          Trust::kSuspect)};
    for (size_t bit = 0; bit < kExtensionFlags.size(); ++bit)
      (*block.extension).*kExtensionFlags[bit] = (flags >> bit & 1) != 0;
  }
  return block;
}

void EncodeSuperblock(const Superblock& superblock, io::Bytes page) {
  std::ranges::fill(page, std::byte{0});
  Store<uint32_t>(page, 0, kSuperblockMagic);
  Store<uint32_t>(page, kMajorVersionAt, kMajorVersion);
  ForEachInteger(superblock, [&]<typename T>(size_t at, const T& field) {
    Store<T>(page, at, field);
  });
  std::memcpy(&page[kArrayUuidAt], superblock.array_uuid.data(), sizeof(Uuid));
  std::memcpy(&page[kDeviceUuidAt], superblock.device_uuid.data(),
              sizeof(Uuid));
  superblock.name.copy(reinterpret_cast<char*>(&page[kNameAt]), kNameBytes);
  Store<uint64_t>(page, kCreatedAt, EncodeTime(superblock.created));
  Store<uint64_t>(page, kUpdatedAt, EncodeTime(superblock.updated));
  const size_t role_count = std::min(superblock.roles.size(), kMostRoles);
  Store<uint32_t>(page, kRoleCountAt, static_cast<uint32_t>(role_count));
  for (size_t i = 0; i < role_count; ++i) {
    Store<uint16_t>(page, kRolesAt + i * sizeof(uint16_t), superblock.roles[i]);
  }
  if (const std::optional<SuperblockExtension>& extension =
          superblock.extension) {
    Store<uint64_t>(page, kRunIdAt, extension->run_id);
    Store<uint64_t>(page, kZeroingRowAt, extension->zeroing.begin.value());
    Store<uint32_t>(page, kZeroingCountAt,
                    static_cast<uint32_t>(extension->zeroing.size()));
    Store<uint16_t>(page, kJournalLagAt, extension->journal_lag);
    Store<uint8_t>(page, kTrustAt, static_cast<uint8_t>(extension->trust));
    for (size_t bit = 0; bit < kExtensionFlags.size(); ++bit) {
      if ((*extension).*kExtensionFlags[bit])
        page[kExtensionFlagsAt] |= std::byte{1} << bit;
    }
    Store<uint32_t>(page, kExtensionSealAt, ExtensionSeal(page));
  }
  Store<uint32_t>(page, kChecksumAt, Checksum(page, role_count));
}

uint64_t SuperblockSector(Metadata metadata, uint64_t device_bytes) {
  if (metadata != Metadata::k10)
    return metadata == Metadata::k11 ? 0 : kSectorsPerPage;
  return io::RoundDown(device_bytes / kSectorSize - 2 * kSectorsPerPage,
                       kSectorsPerPage);
}

Task<absl::StatusOr<Superblock>> ReadSuperblock(io::BlockDevice& device) {
  co_return OwnSuperblock(device, co_await FindSuperblocks(device));
}

Task<absl::Status> WriteSuperblock(io::BlockDevice& device,
                                   const Superblock& superblock) {
  const io::Buffer page(kPageSize);
  EncodeSuperblock(superblock, page.bytes());
  // Old arrays have their bitmap in the rest of the page.
  const uint64_t size =
      io::RoundUp(superblock.EncodedBytes(),
                  std::max<uint64_t>(device.info().block_size, kSectorSize));
  co_return co_await device.Write(superblock.super_offset * kSectorSize,
                                  page.bytes().first(size),
                                  io::Durability::kDurable);
}

Task<absl::Status> EraseSuperblocks(io::BlockDevice& device) {
  CO_ASSIGN_OR_RETURN(FoundSuperblocks found,
                      co_await FindSuperblocks(device, {.all = true}));
  if (found.empty()) co_return OwnSuperblock(device, found).status();
  std::erase_if(found, std::mem_fn(&FoundSuperblock::nested));
  co_return co_await EraseFound(device, found);
}

}  // namespace nbdraid::raid
