#ifndef NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_
#define NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_

#include <vector>

#include "absl/status/statusor.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/writer.h"
#include "raid/log/journal.h"
#include "raid/log/linux_limits.h"
#include "raid/log/log_budget.h"
#include "raid/state/environment.h"
#include "raid/stripe/row_batch.h"

namespace nbdraid::raid {

// Puts a batch's data and parity in the log.
class RowLogger {
 public:
  RowLogger(const Environment& env, Journal& journal, LogBudget& budget)
      : env_(env), journal_(journal), budget_(budget) {}

  // The batch is durable on return, with all that was logged before it. Its
  // data stays pinned until Release.
  io::Task<absl::StatusOr<std::vector<journal::Item>>> Append(RowBatch& batch);
  void Release(const std::vector<journal::Item>& items);

  // Keeps Log::without_parity, for rows that went to the members in any way.
  void NoteWritten(RowBatch& batch);

 private:
  std::vector<journal::Item> ItemsToLog(RowBatch& batch) const;

  const Environment& env_;
  Journal& journal_;
  LogBudget& budget_;
  const std::vector<journal::Entry> primer_ = Primer(env_.map.geometry());
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_
