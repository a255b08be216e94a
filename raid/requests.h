#ifndef NBDRAID_RAID_REQUESTS_H_
#define NBDRAID_RAID_REQUESTS_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "raid/geometry.h"

namespace nbdraid::raid {

struct Engine;

// Clients' requests, at any offset and length within the array.

io::Task<absl::Status> ReadBytes(Engine& engine, uint64_t offset,
                                 io::Bytes bytes);
io::Task<absl::Status> WriteBytes(Engine& engine, uint64_t offset,
                                  io::ConstBytes bytes,
                                  io::Durability durability);
io::Task<absl::Status> FlushWrites(Engine& engine);
io::Task<absl::StatusOr<io::Extent>> DescribeBytes(Engine& engine,
                                                   uint64_t offset,
                                                   uint64_t length);

// Calls `change` with the pages held and the array open to writes. If the
// journal fails under it, it is called again once the array can do without.
io::Task<absl::Status> ChangePages(
    Engine& engine, ArrayPage first, uint64_t pages,
    absl::FunctionRef<io::Task<absl::Status>()> change);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_H_
