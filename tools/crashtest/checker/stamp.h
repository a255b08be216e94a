#ifndef NBDRAID_TOOLS_CRASHTEST_CHECKER_STAMP_H_
#define NBDRAID_TOOLS_CRASHTEST_CHECKER_STAMP_H_

#include <cstdint>
#include <optional>
#include <string>

#include "io/buffer.h"

namespace nbdraid::crashtest {

// Each sector that a client writes says which write it came from and where it
// belongs, and every other byte of it follows from those two.
using Stamp = uint32_t;
inline constexpr Stamp kZeros = 0;

// All take one sector of memory, and the number of that sector in the array.
void PutStamp(Stamp stamp, uint64_t sector, io::Bytes bytes);
// Nothing if the bytes were never written to this sector.
std::optional<Stamp> ReadStamp(uint64_t sector, io::ConstBytes bytes);
std::string DescribeContent(uint64_t sector, io::ConstBytes bytes);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CHECKER_STAMP_H_
