#ifndef NBDRAID_RAID_ASSEMBLY_WRITE_PREPARATION_H_
#define NBDRAID_RAID_ASSEMBLY_WRITE_PREPARATION_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/datapath/member_writer.h"
#include "raid/datapath/unlogged_zeroer.h"
#include "raid/log/journal.h"
#include "raid/log/log.h"
#include "raid/state/device_table.h"
#include "raid/state/environment.h"
#include "raid/state/metadata_writer.h"
#include "raid/writeback/reclaimer.h"

namespace nbdraid::raid {

// Before an array's first write: makes durable what assembly has read, brings
// mirrors level, and finishes what a crash cut off. It can be cut off itself.
class WritePreparation {
 public:
  WritePreparation(const Environment& env, DeviceTable& table,
                   MetadataWriter& metadata, const Journal& journal,
                   MemberWriter& writer, Reclaimer& reclaimer,
                   UnloggedZeroer& zeroer)
      : env_(env),
        table_(table),
        metadata_(metadata),
        journal_(journal),
        writer_(writer),
        reclaimer_(reclaimer),
        zeroer_(zeroer) {}

  // In this order. Torn rows are repaired in between.
  io::Task<absl::Status> SettleDevices();
  io::Task<absl::Status> Finish();

 private:
  bool SuperblocksDisagree() const;
  io::Task<absl::Status> PrepareLog();
  io::Task<absl::Status> LevelMirrors(Log::MirrorLag lag);

  const Environment& env_;
  DeviceTable& table_;
  MetadataWriter& metadata_;
  const Journal& journal_;
  MemberWriter& writer_;
  Reclaimer& reclaimer_;
  UnloggedZeroer& zeroer_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_WRITE_PREPARATION_H_
