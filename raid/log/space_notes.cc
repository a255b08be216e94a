#include "raid/log/space_notes.h"

namespace nbdraid::raid {

journal::Note MakeNote(NoteKind kind, RowRange rows) {
  return {.kind = static_cast<uint16_t>(kind),
          .first_row = rows.begin.value(),
          .rows = rows.size()};
}

bool SpaceNotes::Add(const AddressMap& map, const journal::Note& note) {
  if (note.kind > static_cast<uint16_t>(NoteKind::kOverwritten)) return true;
  if (note.first_row > map.rows() || note.rows > map.rows() - note.first_row)
    return false;
  const auto kind = static_cast<NoteKind>(note.kind);
  const RowRange rows{Row(note.first_row), Row(note.first_row) + note.rows};
  if (kind == NoteKind::kTrimmed) {
    trimmed.Add(rows);
    free.Add(rows);
    free.KeepLongest(RowSuperset::kMostRanges);
    return true;
  }
  if (note.checksums.size() != note.rows * map.data_members()) return false;
  free.Erase(rows);
  if (kind == NoteKind::kOverwritten) {
    torn.free.Erase(rows);
    torn.overwritten.Add(rows);
  } else if (!torn.free.Overlaps(rows)) {
    return true;  // They were durable when the maps were saved.
  }
  auto checksum = note.checksums.begin();
  for (Row row = rows.begin; row < rows.end; ++row) {
    for (const int slot : map.RolesOf(row).data)
      torn.checksums[Cell{.row = row, .slot = slot}] = *checksum++;
  }
  return true;
}

void SpaceNotes::NoteData(Row row) {
  free.Erase(Only(row));
  free.KeepLongest(RowSuperset::kMostRanges);
}

// Parity is logged only for a row whose other pages are durable.
void SpaceNotes::NoteParity(Row row) {
  torn.free.Erase(Only(row));
  torn.overwritten.Erase(Only(row));
}

}  // namespace nbdraid::raid
