#include "cache/record.h"

#include <array>

#include "io/crc32c.h"
#include "io/little_endian.h"

namespace nbdraid::cache {
namespace {

uint32_t Checksum(const RecordKey& key, io::ConstBytes record) {
  std::array<std::byte, 24> prefix;
  io::Store<uint64_t>(prefix, 0, key.format_id);
  io::Store<uint32_t>(prefix, 8, key.bucket_stamp);
  io::Store<uint32_t>(prefix, 12, static_cast<uint32_t>(key.slot));
  io::Store<uint64_t>(prefix, 16, key.block);
  return io::Crc32c(io::Crc32c(~0U, prefix), record.first(kBlockBytes));
}

}  // namespace

void SealRecord(const RecordKey& key, io::Bytes record) {
  io::Store<uint32_t>(record, kBlockBytes, Checksum(key, record));
}

bool IsIntact(const RecordKey& key, io::ConstBytes record) {
  return io::Load<uint32_t>(record, kBlockBytes) == Checksum(key, record);
}

}  // namespace nbdraid::cache
