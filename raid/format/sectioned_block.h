#ifndef NBDRAID_RAID_FORMAT_SECTIONED_BLOCK_H_
#define NBDRAID_RAID_FORMAT_SECTIONED_BLOCK_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "io/buffer.h"
#include "raid/format/superblock.h"

namespace nbdraid::raid {

// The frame of all our metadata beyond the superblock: numbered sections under
// one checksum. It is tied to the device that `owner` describes, so one that an
// earlier array left is not decoded.
struct SectionedBlock {
  static constexpr size_t kHeaderBytes = 48;
  static constexpr size_t kSectionHeaderBytes = 8;

  size_t EncodedBytes() const;

  uint64_t generation = 0;  // The highest counts. 0 is never written.
  std::map<uint32_t, std::string> sections;
};

// Fills what is left of `bytes` with zeros.
void EncodeSectionedBlock(uint32_t magic, const SectionedBlock& block,
                          const Superblock& owner, io::Bytes bytes);
std::optional<SectionedBlock> DecodeSectionedBlock(uint32_t magic,
                                                   io::ConstBytes bytes,
                                                   const Superblock& owner);

// The length that the block which begins with `header` claims to have.
size_t ClaimedLength(io::ConstBytes header);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_FORMAT_SECTIONED_BLOCK_H_
