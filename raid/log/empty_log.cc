#include "raid/log/empty_log.h"

#include "journal/format.h"
#include "raid/format/device.h"

namespace nbdraid::raid {

io::Task<absl::Status> WriteEmptyLog(io::BlockDevice& device,
                                     const Superblock& superblock,
                                     uint64_t sequence) {
  const io::Buffer page = io::Buffer::Zeroed(io::kPageSize);
  journal::MetaBuilder record(page.bytes(), sequence,
                              superblock.recovery_offset / kSectorsPerPage);
  record.Seal(journal::ChecksumSeed(superblock.array_uuid));
  co_return About(device,
                  co_await device.Write(
                      (superblock.data_offset + superblock.recovery_offset) *
                          io::kSectorSize,
                      page.bytes(), io::Durability::kDurable));
}

}  // namespace nbdraid::raid
