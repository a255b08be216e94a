#include <cstddef>
#include <cstdint>
#include <span>

#include "nbd/testing/fuzz_session.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer fixes the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  nbdraid::nbd::FuzzSession(std::as_bytes(std::span(data, size)));
  return 0;
}
