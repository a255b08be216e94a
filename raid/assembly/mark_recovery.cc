#include "raid/assembly/mark_recovery.h"

#include <algorithm>

#include "io/status_macros.h"
#include "raid/format/superblock.h"
#include "raid/state/array_device.h"
#include "raid/state/device_status.h"

namespace nbdraid::raid {

absl::Status MarkRecovery::Recover(std::optional<Trust> forced,
                                   Trust trust_by_bitmap,
                                   const StartOptions& start) {
  RETURN_IF_ERROR(NoteMarks(forced, start));
  if (trust_by_bitmap == Trust::kInSync) return absl::OkStatus();
  return NoteUnsynced(Row(0), trust_by_bitmap, start);
}

absl::Status MarkRecovery::NoteUnsynced(Row first, Trust trust,
                                        const StartOptions& start) {
  if (!env_.traits.has_write_hole) return absl::OkStatus();
  if (trust == Trust::kSuspect && table_.degraded() > 0) {
    if (!start.force) {
      return absl::FailedPreconditionError(
          "the array was not stopped cleanly and is degraded, so its parity "
          "may give wrong data for the missing member; bring that member back, "
          "or use --force");
    }
    start.notice(
        "the array is dirty and degraded: data in stripes that were being "
        "written may be wrong; check the file system");
    NoteWritesLost();
    trust = Trust::kUsable;
  }
  RestartReplacements();
  marks_.AddUnsynced(first, trust, metadata_.bitmap().get());
  return absl::OkStatus();
}

void MarkRecovery::RestartReplacements() {
  for (const ArrayDevicePtr& copy : table_.WithRole(DeviceRole::kReplacement)) {
    copy->state.rebuilt = copy->state.rebuilt_durably = Row(0);
    table_.Touch();
  }
}

absl::Status MarkRecovery::NoteMarks(std::optional<Trust> forced,
                                     const StartOptions& start) {
  const Superblock& newest = metadata_.newest();
  const Row end = env_.map.all_rows().end;
  const SuperblockExtension extension =
      newest.extension.value_or(SuperblockExtension{.trust = Trust::kSuspect});
  if (!extension.zeroing.empty() && extension.zeroing.end <= end &&
      !table_.WithRole(DeviceRole::kJournal).empty()) {
    pending_.set_zeroing(extension.zeroing);
    marks_.set_zeroing(extension.zeroing);
  }
  if (forced) {
    NoteWritesLost();
    intent_.SetAllBits();
    return NoteUnsynced(Row(0), *forced, start);
  }
  const bool in_sync = newest.resync_offset == kInSync ||
                       (extension.trust == Trust::kInSync &&
                        (!pending_.zeroing().empty() || extension.streaming ||
                         extension.blanking));
  // Linux writes on an array that is marked dirty without first updating it.
  if (extension.run_id != 0 && (in_sync || newest.has(kFeatureJournal)))
    marks_.set_previous_run_id(extension.run_id);
  if (in_sync) return absl::OkStatus();
  return NoteUnsynced(
      std::min(end, Row(newest.resync_offset / kSectorsPerPage)),
      extension.trust == Trust::kUsable ? Trust::kUsable : Trust::kSuspect,
      start);
}

}  // namespace nbdraid::raid
