#include "raid/state/sync_marks.h"

#include "glog/logging.h"

namespace nbdraid::raid {

SyncMarks::SyncMarks(const Environment& env, const Superblock& newest)
    : traits_(env.traits),
      changed_(env.loop),
      // Linux writes on an array that is marked dirty without first updating
      // it.
      parity_verified_(newest.extension && newest.extension->parity_verified &&
                       newest.resync_offset == kInSync) {
  if (traits_.can_blame && !parity_verified_)
    unverified_.Add(env.map.all_rows());
  if (newest.extension && traits_.knows_free_space) {
    maps_hold_ = newest.extension->maps_hold;
    streaming_ = newest.extension->streaming;
    blanking_ = newest.extension->blanking;
  }
}

void SyncMarks::AddUnsynced(Row first, Trust trust, const Bitmap* bitmap) {
  if (!traits_.has_write_hole) return;
  CHECK(trust != Trust::kInSync);
  unsynced_.Add(first, trust, bitmap);
  Set(resync_from_, unsynced_.from());
  changed_.Notify();
}

void SyncMarks::SaveResync(bool finished) {
  if (finished) unsynced_.Clear();
  Set(resync_from_, unsynced_.from());
}

void SyncMarks::NoteParityUpdated(Row row) {
  if (!traits_.can_blame) return;
  unverified_.Add(Only(row));
  Set(parity_verified_, false);
}

void SyncMarks::SaveVerified() {
  if (traits_.can_blame && unverified_.empty()) Set(parity_verified_, true);
}

}  // namespace nbdraid::raid
