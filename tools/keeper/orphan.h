#ifndef NBDRAID_TOOLS_KEEPER_ORPHAN_H_
#define NBDRAID_TOOLS_KEEPER_ORPHAN_H_

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "tools/launch/handover.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {

// An orphan is a block device that has lost both its server and its keeper, as
// when systemd kills a whole unit. Its I/O waits until the array is assembled
// again, or is abandoned.

// For a start by the user. If an orphan waits under that name, this process
// becomes its keeper in the handover, which is returned, and which takes the
// place of `options`. A start that would not serve the orphan is refused.
absl::StatusOr<std::optional<Handover>> AdoptOrphan(
    const ServerOptions& options, const std::string& program);

// Takes the handover away, and its device, whose I/O then fails.
void Abandon(const std::string& array, const Handover& handover);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_KEEPER_ORPHAN_H_
