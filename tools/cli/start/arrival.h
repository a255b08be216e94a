#ifndef NBDRAID_TOOLS_CLI_START_ARRIVAL_H_
#define NBDRAID_TOOLS_CLI_START_ARRIVAL_H_

// Whether an array's devices have all come.

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/system/system_loop.h"
#include "raid/format/superblock.h"
#include "tools/config/config.h"

namespace nbdraid::tools {

// Config::Candidates, without the attached devices whose servers are dead. A
// read of one waits for its next server, which we may be about to start.
std::vector<std::string> AnsweringCandidates(const Config& config,
                                             const ArrayConfig& array);

// The superblock on `device` that matches the line, if it can be read.
std::optional<raid::Superblock> SuperblockFor(io::SystemLoop& loop,
                                              const ArrayConfig& array,
                                              const std::string& device);

// What the newest of an array's superblocks counts on and the others do not
// supply, such as "a journal". A device that has failed is not counted on,
// and no superblock lists the spares or the cache.
std::vector<std::string> Absentees(std::span<const raid::Superblock> present);

// The same for those of `devices` that belong to the array.
std::vector<std::string> AbsenteesAmong(io::SystemLoop& loop,
                                        const ArrayConfig& array,
                                        std::span<const std::string> devices);

// Returns when nothing is absent, or after `patience`.
absl::Status WaitForDevices(const Config& config, const ArrayConfig& array,
                            absl::Duration patience);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_START_ARRIVAL_H_
