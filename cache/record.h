#ifndef NBDRAID_CACHE_RECORD_H_
#define NBDRAID_CACHE_RECORD_H_

#include <cstdint>

#include "cache/layout.h"
#include "io/buffer.h"

namespace nbdraid::cache {

// What a record's checksum covers besides its data. A write that was lost or
// misplaced leaves a record for which one of these differs.
struct RecordKey {
  uint64_t format_id;
  uint32_t bucket_stamp;
  Slot slot;
  Block block;
};

// Both take kRecordBytes. Sealing adds the checksum to the data.
void SealRecord(const RecordKey& key, io::Bytes record);
bool IsIntact(const RecordKey& key, io::ConstBytes record);

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_RECORD_H_
