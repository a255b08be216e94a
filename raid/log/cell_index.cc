#include "raid/log/cell_index.h"

#include <iterator>
#include <utility>

namespace nbdraid::raid {

std::optional<journal::PageRef> CellIndex::Find(Cell cell) const {
  const auto entry = cells_.find(cell);
  if (entry == cells_.end()) return std::nullopt;
  return entry->second;
}

std::optional<journal::PageRef> CellIndex::Put(Cell cell,
                                               journal::PageRef ref) {
  const auto [entry, added] = cells_.try_emplace(CellKey(cell), ref);
  if (!added) return std::exchange(entry->second, ref);
  if (IsAloneInRow(entry)) ++RowsLike(cell.row);
  return std::nullopt;
}

std::optional<journal::PageRef> CellIndex::Erase(Cell cell) {
  const auto entry = cells_.find(cell);
  if (entry == cells_.end()) return std::nullopt;
  const journal::PageRef ref = entry->second;
  if (IsAloneInRow(entry)) --RowsLike(cell.row);
  cells_.erase(entry);
  return ref;
}

void CellIndex::EraseRow(Row row) {
  const Within entries(cells_, Only(row));
  if (entries.empty()) return;
  cells_.erase(entries.begin(), entries.end());
  --RowsLike(row);
}

bool CellIndex::IsAloneInRow(Map::const_iterator entry) const {
  const Row row = entry->first.row();
  const auto next = std::next(entry);
  return (entry == cells_.begin() || std::prev(entry)->first.row() != row) &&
         (next == cells_.end() || next->first.row() != row);
}

}  // namespace nbdraid::raid
