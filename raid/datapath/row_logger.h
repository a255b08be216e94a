#ifndef NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_
#define NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "io/block_device.h"
#include "io/task.h"
#include "journal/format.h"
#include "journal/writer.h"
#include "raid/log/journal.h"
#include "raid/log/linux_limits.h"
#include "raid/log/log_budget.h"
#include "raid/log/space_notes.h"
#include "raid/state/environment.h"
#include "raid/stripe/address_map.h"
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

  // For a batch of full rows that passes the log by: notes the checksums of its
  // data. What it returns stays pinned until Release.
  io::Task<absl::StatusOr<journal::Position>> AppendChecksums(
      RowBatch& batch, NoteKind kind, io::Durability durability);
  void Release(journal::Position pin) { journal_.Unpin(pin); }

  // Keeps Log::without_parity, for rows that went to the members in any way.
  void NoteWritten(RowBatch& batch);

 private:
  std::vector<journal::Item> ItemsToLog(RowBatch& batch) const;

  const Environment& env_;
  Journal& journal_;
  LogBudget& budget_;
  const std::vector<journal::Entry> primer_ = Primer(env_.map.geometry());
};

// The room in the log that AppendChecksums needs.
uint64_t PagesForChecksums(const AddressMap& map, uint64_t rows);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_ROW_LOGGER_H_
