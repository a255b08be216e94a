#ifndef NBDRAID_ATTACH_DISK_TRAITS_H_
#define NBDRAID_ATTACH_DISK_TRAITS_H_

#include <cstdint>
#include <string>

#include "io/buffer.h"

namespace nbdraid::attach {

// What a block device tells its users about the storage behind it.
struct DiskTraits {
  uint32_t sector_bytes = io::kSectorSize;
  uint64_t chunk_bytes = io::kPageSize;
  uint64_t stripe_bytes = io::kPageSize;
  bool rotational = false;
};

// Whether the kernel says that a disk, or the one under a file, rotates.
bool IsRotational(const std::string& path);

// A disk's logical sector. All else can be written 512 bytes at a time.
uint32_t SectorBytes(const std::string& path);

}  // namespace nbdraid::attach

#endif  // NBDRAID_ATTACH_DISK_TRAITS_H_
