#include "raid/log/dirty_pages.h"

#include <algorithm>
#include <cstring>
#include <iterator>
#include <optional>
#include <utility>

#include "glog/logging.h"
#include "io/buffer.h"
#include "journal/space.h"
#include "raid/log/log.h"

namespace nbdraid::raid {

RowRange DirtyPages::BandOf(Row row) const {
  const Row first(io::RoundDown(row.value(), kBandRows));
  return {.begin = first,
          .end = std::min(first + kBandRows, env_.map.all_rows().end)};
}

void DirtyPages::Adopt(CellIndex index) {
  CHECK(index_.empty());
  index_ = std::move(index);
  journal::Space& space = journal_.log()->space;
  for (const auto& [key, ref] : index_.cells()) space.Pin(space.Locate(ref));
  changed_.Notify();
}

void DirtyPages::Put(Cell cell, journal::PageRef ref, const Page& content) {
  if (const std::optional<journal::PageRef> old = index_.Put(cell, ref)) {
    const Log& log = *journal_.log();
    ++(log.space.Locate(*old) < log.writer.durable()
           ? counters_.write_hits_committed
           : counters_.write_hits_uncommitted);
    journal_.Unpin(*old);
  } else {
    ++counters_.writes_allocated;
  }
  cache_.Put(cell, content, StripeCache::State::kDirty);
  Found(cell);
  changed_.Notify();
}

void DirtyPages::NoteWritten(RowRange rows) {
  for (Row row = rows.begin; row < rows.end; row = BandOf(row).end) {
    const RowRange band = BandOf(row);
    const Within cells = index_.In(band);
    const auto count =
        static_cast<uint64_t>(std::distance(cells.begin(), cells.end()));
    if (count == band.size() * env_.map.data_members())
      full_bands_.insert(band.begin);
  }
}

void DirtyPages::Clean(Row row) {
  for (const auto& [key, ref] : index_.In(Only(row))) journal_.Unpin(ref);
  index_.EraseRow(row);
  full_bands_.erase(BandOf(row).begin);
  changed_.Notify();
}

io::Task<absl::Status> DirtyPages::Read(Cell cell, Page& page) {
  if (const Page cached = cache_.Find(cell, StripeCache::State::kDirty)) {
    if (page) {
      std::memcpy(page.data(), cached.data(), io::kPageSize);
    } else {
      page = cached;
    }
    co_return absl::OkStatus();
  }
  if (!page) page = Page::Allocate();
  co_return co_await journal_.ReadPage(index_.cells().at(cell), page.bytes());
}

io::Task<absl::Status> DirtyPages::ReadAgain(Cell cell, Page& page) {
  const absl::Status status = co_await Read(cell, page);
  if (absl::IsDataLoss(status) || absl::IsUnavailable(status))
    journal_.Fail(status);
  co_return status;
}

void DirtyPages::Lose(Cell cell) {
  if (const std::optional<journal::PageRef> ref = index_.Erase(cell))
    journal_.Unpin(*ref);
  full_bands_.erase(BandOf(cell.row).begin);
  changed_.Notify();
  cache_.Erase(cell);
  lost_.insert(cell);
  ++losses_;
}

void DirtyPages::Found(RowRange rows) {
  const Within cells(lost_, rows);
  lost_.erase(cells.begin(), cells.end());
}

bool DirtyPages::AnyLostIn(const Run& run) const {
  return AnyLost() &&
         std::ranges::any_of(Within(lost_, run.rows()), [&](CellKey key) {
           return key.slot() == run.first.slot;
         });
}

std::vector<ByteRange> DirtyPages::LostRanges() const {
  std::vector<Cell> cells;
  cells.reserve(lost_.size());
  for (const CellKey key : lost_) cells.push_back(key.cell());
  return env_.map.RangesOf(cells);
}

std::vector<Cell> DirtyPages::OnlyInLog() const {
  std::vector<Cell> cells;
  for (const auto& [key, ref] : index_.cells()) {
    if (!cache_.Find(key.cell(), StripeCache::State::kDirty))
      cells.push_back(key.cell());
  }
  return cells;
}

}  // namespace nbdraid::raid
