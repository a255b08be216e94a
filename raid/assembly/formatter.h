#ifndef NBDRAID_RAID_ASSEMBLY_FORMATTER_H_
#define NBDRAID_RAID_ASSEMBLY_FORMATTER_H_

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/assembly/create_plan.h"
#include "raid/assembly/options.h"
#include "raid/datapath/space_recorder.h"
#include "raid/datapath/write_intent.h"
#include "raid/datapath/zero_finder.h"
#include "raid/log/journal.h"
#include "raid/state/device_table.h"
#include "raid/state/metadata_writer.h"
#include "raid/state/sync_marks.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Writes a new array on its devices, and puts back what was there if that
// fails.
class Formatter {
 public:
  Formatter(const DeviceTable& table, SyncMarks& marks,
            MetadataWriter& metadata, Journal& journal, const ZeroFinder& zeros,
            SpaceRecorder& recorder, WriteIntent& intent)
      : table_(table),
        marks_(marks),
        metadata_(metadata),
        journal_(journal),
        zeros_(zeros),
        recorder_(recorder),
        intent_(intent) {}

  // On return the array is durable, and ready to be written.
  io::Task<absl::Status> Format(const CreateOptions& options,
                                const CreatePlan& plan);

 private:
  io::Task<absl::Status> WriteArray(const CreateOptions& options,
                                    RowRange rows);
  io::Task<bool> AllZeros(RowRange rows);
  absl::Status FirstFailure() const;

  const DeviceTable& table_;
  SyncMarks& marks_;
  MetadataWriter& metadata_;
  Journal& journal_;
  const ZeroFinder& zeros_;
  SpaceRecorder& recorder_;
  WriteIntent& intent_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ASSEMBLY_FORMATTER_H_
