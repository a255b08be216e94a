#include "raid/assembly/examine_journal.h"

#include <memory>
#include <utility>

#include "absl/status/status.h"
#include "io/status_macros.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/format/superblock_search.h"
#include "raid/log/log_contents.h"
#include "raid/state/array_device.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::StatusOr<JournalReport>> ExamineJournal(io::Loop& loop,
                                                   DevicePtr journal) {
  CO_ASSIGN_OR_RETURN(
      Superblock superblock,
      OwnSuperblock(*journal,
                    co_await FindSuperblocks(*journal, {.displaced = true})));
  if (superblock.role() != kRoleJournal) {
    co_return About(*journal,
                    absl::InvalidArgumentError("it is not a journal"));
  }
  const absl::StatusOr<Geometry> geometry = superblock.geometry();
  CO_RETURN_IF_ERROR(About(*journal, geometry.status()));
  CO_RETURN_IF_ERROR(
      About(*journal, CheckPlacement(superblock, journal->info())));
  CO_RETURN_IF_ERROR(About(*journal, CheckRing(superblock, *geometry)));
  const absl::StatusOr<LogContents> log = co_await ReadLog(
      loop, AddressMap(*geometry),
      std::make_shared<ArrayDevice>(loop, journal, std::move(superblock)),
      nullptr);
  CO_RETURN_IF_ERROR(About(*journal, log.status()));
  co_return log->report;
}

}  // namespace nbdraid::raid
