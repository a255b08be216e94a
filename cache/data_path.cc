#include "cache/data_path.h"

#include <algorithm>

#include "io/pieces.h"
#include "io/status_macros.h"
#include "io/sync.h"

namespace nbdraid::cache {
namespace {

// A fill gives up after waiting this many write thresholds for room.
constexpr int kPatience = 5;

}  // namespace

io::Task<absl::Status> DataPath::Read(uint64_t offset,
                                      std::span<const io::Bytes> pieces) {
  const uint64_t length = io::TotalSize(pieces);
  if (length == 0) co_return co_await context_.origin.ReadV(offset, pieces);
  const bool streaming = IsStreaming(offset, length);
  const bool congested = ssd_.IsCongested();
  const bool off = context_.settings.mode == Mode::kNone;
  const bool bypass = streaming || congested || off;
  // A read that passes by still takes what is cached, if that is quicker.
  const bool origin_only =
      off || (congested && ssd_.read_latency() > origin_latency_.average());

  Runs runs;
  if (!origin_only)
    runs = Plan(BlockRange::Touching(offset, length), !streaming);
  const size_t hits = std::ranges::count_if(
      runs, [](const Run& run) { return run.first_slot.has_value(); });
  const bool hit = hits > 0 && hits == runs.size();
  if (bypass) {
    Count(hit ? Statistic::kBypassHits : Statistic::kBypassMisses);
    Count(Statistic::kBypassedBytes, length);
    if (hits == 0) co_return co_await ReadOrigin(offset, pieces);
    JoinMisses(runs);
  } else {
    Count(hit ? Statistic::kHits : Statistic::kMisses);
    AddReadahead(runs.back());
  }

  const uint64_t begin = runs.front().blocks.begin * kBlockBytes;
  const uint64_t size = runs.back().blocks.end * kBlockBytes - begin;
  if (pieces.size() == 1 && size == length) {
    co_return co_await ReadRuns(runs, pieces.front(), !bypass);
  }
  const io::Buffer whole_blocks(size);
  const absl::Status status =
      co_await ReadRuns(runs, whole_blocks.bytes(), !bypass);
  if (status.ok()) {
    io::CopyToPieces(whole_blocks.bytes().subspan(offset - begin), pieces);
  } else if (size > length) {
    // The fault may lie in what the client did not ask for.
    co_return co_await ReadOrigin(offset, pieces);
  }
  co_return status;
}

bool DataPath::WantsWrite(uint64_t offset, uint64_t length) {
  const bool bypass = IsStreaming(offset, length) ||
                      !context_.settings.caches_writes() || ssd_.IsCongested();
  if (bypass) Count(Statistic::kBypassedBytes, length);
  return !bypass && may_fill_;
}

io::Task<> DataPath::FillFromWrite(const Races::Request& write, uint64_t offset,
                                   std::span<const io::ConstBytes> pieces) {
  const BlockRange blocks = BlockRange::Within(offset, io::TotalSize(pieces));
  if (blocks.size() == 0) co_return;
  const io::Buffer gathered =
      pieces.size() > 1 ? io::JoinPieces(pieces) : io::Buffer();
  const io::ConstBytes data =
      pieces.size() > 1 ? gathered.bytes() : pieces.front();
  co_await Fill(write, blocks,
                data.subspan(blocks.begin * kBlockBytes - offset));
}

bool DataPath::IsStreaming(uint64_t offset, uint64_t length) {
  const Settings& settings = context_.settings;
  if (settings.sequential_cutoff == 0) return false;
  return (settings.sequential_merge ? streams_.Extend(offset, length)
                                    : length) >= settings.sequential_cutoff;
}

DataPath::Runs DataPath::Plan(BlockRange blocks, bool count_hits) {
  Directory& directory = store_.directory();
  Runs runs;
  for (Block block = blocks.begin; block < blocks.end; ++block) {
    const std::optional<Slot> slot = directory.Find(block);
    if (slot && count_hits) directory.CountHit(*slot);
    if (!runs.empty()) {
      Run& run = runs.back();
      const bool continues =
          slot ? run.first_slot &&
                     *run.first_slot + run.blocks.size() == *slot &&
                     directory.layout().OffsetInBucket(*slot) != 0
               : !run.first_slot;
      if (continues) {
        ++run.blocks.end;
        continue;
      }
    }
    runs.push_back({.blocks = {block, block + 1}, .first_slot = slot});
  }
  return runs;
}

// Makes one miss of all from the first to the last. A read that passes by
// leaves its gaps unfilled, so it would pay a seek for each of them every time.
void DataPath::JoinMisses(Runs& runs) {
  const auto is_miss = [](const Run& run) { return !run.first_slot; };
  const auto first = std::ranges::find_if(runs, is_miss);
  if (first == runs.end()) return;
  const auto last = std::find_if(runs.rbegin(), runs.rend(), is_miss);
  first->blocks.end = last->blocks.end;
  runs.erase(first + 1, last.base());
}

void DataPath::Count(Statistic statistic, uint64_t amount) {
  context_.statistics.Add(context_.loop.Now(), statistic, amount);
}

void DataPath::AddReadahead(Run& last) {
  if (last.first_slot || context_.settings.readahead == 0) return;
  const Directory& directory = store_.directory();
  const Block limit = std::min(
      directory.layout().origin_blocks,
      last.blocks.end + io::DivideUp(context_.settings.readahead, kBlockBytes));
  const Block end = directory.NextCached({last.blocks.end, limit});
  if (end > last.blocks.end) Count(Statistic::kReadaheads);
  last.blocks.end = end;
}

io::Task<absl::Status> DataPath::ReadRuns(std::span<const Run> runs,
                                          io::Bytes out, bool fill) {
  if (runs.size() == 1) co_return co_await ReadRun(runs.front(), out, fill);
  // Hits go first. A miss can end at once, and its fill reuse a planned bucket.
  io::TaskGroup reads(context_.loop);
  for (const bool cached : {true, false}) {
    for (const Run& run : runs) {
      if (run.first_slot.has_value() != cached) continue;
      const uint64_t skipped = run.blocks.begin - runs.front().blocks.begin;
      reads.Spawn(ReadRun(
          run,
          out.subspan(skipped * kBlockBytes, run.blocks.size() * kBlockBytes),
          fill));
    }
  }
  co_return co_await reads.Join();
}

io::Task<absl::Status> DataPath::ReadRun(Run run, io::Bytes out, bool fill) {
  if (run.first_slot && co_await store_.Get(run.blocks, *run.first_slot, out)) {
    co_return absl::OkStatus();
  }
  const Races::Request read(races_, Races::Kind::kRead, run.blocks);
  fill &= may_fill_;
  // The origin's last block may be short.
  const uint64_t offset = run.blocks.begin * kBlockBytes;
  const io::Bytes present = out.first(
      std::min<uint64_t>(out.size(), context_.origin.info().size - offset));
  std::ranges::fill(out.subspan(present.size()), std::byte{0});
  CO_RETURN_IF_ERROR(co_await ReadOrigin(offset, {&present, 1}));
  if (fill) co_await Fill(read, run.blocks, out);
  co_return absl::OkStatus();
}

io::Task<absl::Status> DataPath::ReadOrigin(uint64_t offset,
                                            std::span<const io::Bytes> pieces) {
  const absl::Time start = context_.loop.Now();
  CO_RETURN_IF_ERROR(co_await context_.origin.ReadV(offset, pieces));
  origin_latency_.Add(start, context_.loop.Now(), io::TotalSize(pieces));
  co_return absl::OkStatus();
}

io::Task<> DataPath::Fill(const Races::Request& source, BlockRange blocks,
                          io::ConstBytes data) {
  const absl::Duration threshold = context_.settings.congested_write_threshold;
  absl::Time deadline = absl::InfiniteFuture();
  while (blocks.size() > 0 && !ssd_.failed()) {
    if (source.raced()) co_return Count(Statistic::kMissCollisions);
    if (store_.TryPut(blocks.begin, data.first(kBlockBytes))) {
      ++blocks.begin;
      data = data.subspan(kBlockBytes);
      deadline = absl::InfiniteFuture();
      continue;
    }
    const absl::Time now = context_.loop.Now();
    if (now >= deadline) ssd_.NoteStall();
    if (now >= deadline || ssd_.IsCongested()) co_return;
    if (threshold != absl::ZeroDuration()) {
      deadline = std::min(deadline, now + kPatience * threshold);
    }
    co_await store_.AwaitRoom(deadline);
  }
}

}  // namespace nbdraid::cache
