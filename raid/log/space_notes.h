#ifndef NBDRAID_RAID_LOG_SPACE_NOTES_H_
#define NBDRAID_RAID_LOG_SPACE_NOTES_H_

#include <cstdint>

#include "journal/format.h"
#include "raid/state/torn_rows.h"
#include "raid/stripe/address_map.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/row_set.h"
#include "raid/stripe/row_superset.h"

namespace nbdraid::raid {

// What the log's notes say. The values are stored.
enum class NoteKind : uint8_t {
  kTrimmed = 1,
  // These two have a checksum for each data page, by row and then by slot.
  kStreamed = 2,  // Into free space.
  kOverwritten = 3,
};

journal::Note MakeNote(NoteKind kind, RowRange rows);

// The saved row maps, as a log brings them up to date. It is told what the log
// has, in order.
struct SpaceNotes {
  // False if the note does not fit the array.
  bool Add(const AddressMap& map, const journal::Note& note);
  void NoteData(Row row);
  void NoteParity(Row row);

  RowSet free;
  TornRows torn;
  RowSuperset trimmed;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LOG_SPACE_NOTES_H_
