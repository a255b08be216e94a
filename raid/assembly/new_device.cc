#include "raid/assembly/new_device.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "journal/format.h"
#include "raid/assembly/options.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/state/superblock_update.h"

namespace nbdraid::raid {

Uuid RandomUuid(io::Loop& loop) {
  Uuid uuid{};
  for (uint8_t& byte : uuid) byte = static_cast<uint8_t>(loop.Random());
  return uuid;
}

absl::Status CheckNewDevice(const io::BlockDevice& device) {
  const io::DeviceInfo& info = device.info();
  if (io::kPageSize % info.block_size != 0) {
    return About(
        device, absl::InvalidArgumentError("its blocks are larger than 4 KiB"));
  }
  if (info.size < kMinMemberBytes) {
    return About(
        device, absl::InvalidArgumentError("it is too small: a member takes at "
                                           "least 4 MiB, and a journal 16"));
  }
  if (info.read_only)
    return About(device, absl::PermissionDeniedError("it is read-only"));
  return absl::OkStatus();
}

absl::Status CheckJournalDevice(const io::BlockDevice& device) {
  RETURN_IF_ERROR(CheckNewDevice(device));
  if (device.info().size >= kMinJournalBytes) return absl::OkStatus();
  return About(
      device,
      absl::InvalidArgumentError(
          "it is too small for a journal, which takes at least 16 MiB"));
}

void PlaceJournal(Superblock& superblock, const io::DeviceInfo& device,
                  Metadata metadata) {
  Place(superblock, device, metadata, false, std::nullopt);
  superblock.data_sectors = std::min(superblock.data_sectors,
                                     journal::kMaxRingPages * kSectorsPerPage);
  superblock.recovery_offset = 0;
}

absl::StatusOr<Superblock> NewcomerSuperblock(io::Loop& loop,
                                              const DeviceTable& table,
                                              const Superblock& array,
                                              Superblock model) {
  const std::optional<uint32_t> number = FreeNumber(table, array);
  if (!number) {
    return absl::FailedPreconditionError(absl::StrCat(
        "an array has at most ", kMostDevices, " devices; --remove one first"));
  }
  model.device_number = *number;
  model.device_uuid = RandomUuid(loop);
  model.roles.resize(std::max<size_t>(model.roles.size(), kMostDevices),
                     kRoleSpare);
  model.roles[*number] = kRoleFaulty;
  model.device_flags = 0;
  return model;
}

}  // namespace nbdraid::raid
