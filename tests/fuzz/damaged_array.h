#ifndef NBDRAID_TESTS_FUZZ_DAMAGED_ARRAY_H_
#define NBDRAID_TESTS_FUZZ_DAMAGED_ARRAY_H_

#include <cstdint>
#include <span>

#include "absl/status/status.h"

namespace nbdraid::fuzz {

enum class Part : uint8_t { kSuperblock, kBitmap, kLog };

// Takes `input` as a recipe for damage to one part of an array that was cut
// off, makes the checksums right again, and tries to assemble, use and stop it.
// Returns the refusal, if there was one.
//
// It aborts on a hang, an error with no message, a request outside a device, a
// write outside the areas that are the array's, or data that does not read
// back.
absl::Status TryDamagedArray(Part part, std::span<const uint8_t> input);

}  // namespace nbdraid::fuzz

#endif  // NBDRAID_TESTS_FUZZ_DAMAGED_ARRAY_H_
