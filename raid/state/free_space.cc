#include "raid/state/free_space.h"

#include <algorithm>
#include <utility>

#include "io/buffer.h"

namespace nbdraid::raid {

void FreeSpace::Adopt(RowSet rows) {
  rows_ = std::move(rows);
  rows_.KeepLongest(MostRanges());
}

absl::Status FreeSpace::Take(RowRange rows, bool logged) {
  if (marks_.blank().Overlaps(rows)) {
    awaited_.Add(rows);
    wants_work_.Notify();
    return RowsAreBlank();
  }
  windows_.Close(rows);
  if (rows_.Overlaps(rows)) {
    rows_.Erase(rows);
    rows_.KeepLongest(MostRanges());
    Touch();
  }
  // The saved maps may also have rows that have been forgotten since.
  if (!logged && !saved()) {
    ++unlogged_changes_;
    marks_.set_maps_hold(false);
  }
  return absl::OkStatus();
}

void FreeSpace::Free(RowRange rows) {
  if (!env_.traits.knows_free_space) return;
  const RowSet used = rows_.GapsIn(rows);
  for (const auto& [begin, end] : used.ranges()) {
    windows_.Close({begin, end});
    trimmed_lately_.Add({begin, end});
  }
  rows_.Add(rows);
  rows_.KeepLongest(MostRanges());
  Touch();
}

void FreeSpace::Touch() {
  if (saved()) wants_work_.Notify();
  ++version_;
}

size_t FreeSpace::MostRanges() const {
  // A range takes about 32 bytes of memory, and up to 8 in a copy of the maps.
  constexpr uint64_t kPagesForEach = 64 * io::kMiB / io::kPageSize;
  return std::clamp<uint64_t>(env_.map.array_pages() / kPagesForEach, 4096,
                              16384);
}

absl::Status RowsAreBlank() {
  return absl::UnavailableError("these rows have yet to be zeroed");
}

}  // namespace nbdraid::raid
