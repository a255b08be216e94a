#ifndef NBDRAID_CACHE_PACKED_ARRAY_H_
#define NBDRAID_CACHE_PACKED_ARRAY_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "io/little_endian.h"

namespace nbdraid::cache {

// Numbers of 1 to 57 bits with no space between them. They start at 0.
class PackedArray {
 public:
  PackedArray(uint64_t size, int bits)
      : bits_(bits),
        mask_((uint64_t{1} << bits) - 1),
        bytes_(size * bits / 8 + sizeof(uint64_t)) {}

  uint64_t Get(uint64_t index) const {
    const uint64_t bit = index * bits_;
    return io::Load<uint64_t>(bytes_, bit / 8) >> (bit % 8) & mask_;
  }

  void Set(uint64_t index, uint64_t value) {
    const uint64_t bit = index * bits_;
    const uint64_t others =
        io::Load<uint64_t>(bytes_, bit / 8) & ~(mask_ << (bit % 8));
    io::Store<uint64_t>(bytes_, bit / 8, others | value << (bit % 8));
  }

  uint64_t memory_bytes() const { return bytes_.size(); }

 private:
  int bits_;
  uint64_t mask_;
  std::vector<std::byte> bytes_;
};

// Spreads the bits of `value`. Unlike absl::Hash it is the same in every
// process, so a simulation replays from its seed.
constexpr uint64_t Scramble(uint64_t value) {
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  for (int round = 0; round < 3; ++round) {
    value = (value + 1) * kGoldenRatio;
    value ^= value >> 32;
  }
  return value;
}

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_PACKED_ARRAY_H_
