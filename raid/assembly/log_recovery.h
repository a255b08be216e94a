#ifndef NBDRAID_RAID_ASSEMBLY_LOG_RECOVERY_H_
#define NBDRAID_RAID_ASSEMBLY_LOG_RECOVERY_H_

#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "io/task.h"
#include "journal/reader.h"
#include "raid/assembly/mark_recovery.h"
#include "raid/assembly/options.h"
#include "raid/log/dirty_pages.h"
#include "raid/log/journal.h"
#include "raid/log/log_contents.h"
#include "raid/log/pending_rows.h"
#include "raid/log/space_notes.h"
#include "raid/state/array_device.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/metadata_writer.h"

namespace nbdraid::raid {

// Reads the log and opens it where it ends. Nothing is written: the log's rows
// become the pending rows and the dirty pages, and are served from there.
class LogRecovery {
 public:
  LogRecovery(const Environment& env, DeviceTable& table,
              const MetadataWriter& metadata, Journal& journal,
              PendingRows& pending, DirtyPages& dirty, MarkRecovery& marks)
      : env_(env),
        table_(table),
        metadata_(metadata),
        journal_(journal),
        pending_(pending),
        dirty_(dirty),
        marks_(marks) {}

  // Brings `notes` up to date.
  io::Task<absl::Status> Recover(const StartOptions& start, SpaceNotes& notes);

 private:
  // What reading each copy of the log gave.
  struct Copies {
    std::optional<LogContents> best;
    ArrayDevicePtr source;  // Of the best.
    std::vector<journal::Span> spans;
    absl::Status damage;  // Why one gave nothing.
  };

  io::Task<Copies> ReadCopies(const StartOptions& start,
                              const SpaceNotes& notes, bool salvage);
  absl::Status GiveUpLog(const absl::Status& why, const StartOptions& start);
  absl::Status AcceptDamage(const ArrayDevice& journal,
                            const journal::Span& span,
                            const StartOptions& start);
  void NoteRowsWithoutParity();

  const Environment& env_;
  DeviceTable& table_;
  const MetadataWriter& metadata_;
  Journal& journal_;
  PendingRows& pending_;
  DirtyPages& dirty_;
  MarkRecovery& marks_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_LOG_RECOVERY_H_
