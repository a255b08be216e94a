#include <cstddef>
#include <cstdint>

#include "tests/fuzz/damaged_array.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using nbdraid::fuzz::Part;
  nbdraid::fuzz::TryDamagedArray(Part::kBitmap, {data, size}).IgnoreError();
  return 0;
}
