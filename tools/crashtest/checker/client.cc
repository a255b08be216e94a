#include "tools/crashtest/checker/client.h"

#include <algorithm>
#include <array>
#include <utility>

#include "absl/time/time.h"
#include "io/sync.h"
#include "tools/crashtest/checker/stamp.h"

namespace nbdraid::crashtest {
namespace {

using io::kSectorSize;
using io::Task;
using Kind = ContentModel::Kind;

constexpr uint64_t kPageSectors = io::kPageSize / kSectorSize;
constexpr uint64_t kSweepSectors = io::kMiB / kSectorSize;

const char* Verb(Kind kind) {
  if (kind == Kind::kData) return "write";
  return kind == Kind::kZero ? "zero" : "trim";
}

}  // namespace

RequestMix RequestMix::Draw(io::RandomSource& random, uint64_t stripe_sectors) {
  RequestMix mix{
      .requests = random.Skewed(48),
      .depth = random.Pick<uint64_t>({1, 2, 4, 8, 32}),
      .unit = random.Pick<uint64_t>(
          {1, 1, kPageSectors, kPageSectors, kPageSectors, stripe_sectors}),
      .longest = random.Pick<uint64_t>(
          {kPageSectors, 4 * kPageSectors, 2 * stripe_sectors}),
      .sequential = random.OneIn(4),
      .pauses = random.OneIn(6),
      .reads = random.Pick<uint64_t>({0, 10, 30}),
      .flushes = random.Pick<uint64_t>({0, 10, 30}),
      .zeros = random.Pick<uint64_t>({0, 0, 20}),
      .fua = random.Pick<uint64_t>({0, 10, 60}),
  };
  if (random.OneIn(5)) {
    mix.sequential = mix.trims_first = true;
    mix.unit = std::max(mix.unit, kPageSectors);
    mix.reads /= 3;
    mix.zeros = 0;
  }
  return mix;
}

Client::Client(Context context, io::BlockDevice& device, Excuse excuse)
    : loop_(context.loop),
      random_(context.random),
      report_(context.report),
      server_run_(context.server_run),
      model_(context.model),
      device_(device),
      excuse_(std::move(excuse)) {}

Task<> Client::Run(RequestMix load) {
  uint64_t requests_left = load.requests;
  if (load.trims_first && server_run_.on() && !AnyOverhangs()) {
    next_sector_ = random_.Below(model_.sectors() / 2);
    const uint64_t rest = model_.sectors() - next_sector_;
    co_await Write(
        {.sectors = {next_sector_,
                     random_.OneIn(2) ? rest : random_.Between(1, rest)},
         .kind = Kind::kTrim});
  }
  io::TaskGroup workers(loop_);
  for (uint64_t i = 0; i < load.depth; ++i)
    workers.Spawn(Work(load, requests_left));
  (co_await workers.Join()).IgnoreError();
}

Task<> Client::ReadAll() {
  for (uint64_t first = 0; first < model_.sectors() && server_run_.on();
       first += kSweepSectors) {
    const Sectors sectors{first,
                          std::min(kSweepSectors, model_.sectors() - first)};
    if (co_await Read(sectors)) continue;
    // An excuse for one page is none for its neighbours.
    for (uint64_t page = first; page < sectors.end() && server_run_.on();
         page += kPageSectors) {
      co_await Read({page, kPageSectors});
    }
  }
}

Task<> Client::WriteAll() {
  for (uint64_t first = 0; first < model_.sectors() && server_run_.on();
       first += kSweepSectors) {
    co_await Write({.sectors = {first, std::min(kSweepSectors,
                                                model_.sectors() - first)}});
  }
  if (server_run_.on()) co_await Flush();
}

Task<> Client::WriteAt(Sectors sectors, io::Durability durability) {
  if (server_run_.on())
    co_await Write({.sectors = sectors, .durability = durability});
}

uint64_t Client::longest_zeroing() const {
  uint64_t longest = 0;
  for (const Change* change : changes_) {
    if (change->kind != Kind::kData)
      longest = std::max(longest, change->sectors.bytes());
  }
  return longest;
}

Task<> Client::Work(const RequestMix& load, uint64_t& requests_left) {
  while (requests_left > 0 && server_run_.on()) {
    --requests_left;
    co_await Request(load);
    if (load.pauses && random_.OneIn(4)) {
      co_await loop_.Sleep(absl::Milliseconds(random_.Skewed(60'000)));
    }
  }
}

Task<> Client::Request(const RequestMix& load) {
  if (random_.Percent(load.flushes)) co_return co_await Flush();
  Change change{.sectors = Place(load)};
  const bool zeroing = random_.Percent(load.zeros);
  // What overhangs must stay true while it is in flight.
  const bool overhung = std::ranges::any_of(changes_, [&](const Change* other) {
    return (other->bytes_before > 0 &&
            change.sectors.Overlaps({other->sectors.first - 1, 1})) ||
           (other->bytes_after > 0 &&
            change.sectors.Overlaps({other->sectors.end(), 1}));
  });
  if (overhung || random_.Percent(load.reads)) {
    if (zeroing) co_return co_await Describe(change.sectors);
    co_await Read(change.sectors);
    co_return;
  }
  if (random_.Percent(load.fua)) change.durability = io::Durability::kDurable;
  if (zeroing) {
    change.kind = random_.Pick({Kind::kZero, Kind::kTrim});
    if (random_.OneIn(4)) {
      change.sectors.first = random_.Below(model_.sectors() / 4);
      change.sectors.count = model_.sectors() * 3 / 4;
      if (AnyOverhangs()) co_return;
    }
  } else if (load.unit == 1 && device_.info().block_size == 1) {
    change.bytes_before = Overhang(change.sectors.first - 1);
    change.bytes_after = Overhang(change.sectors.end());
  }
  co_await Write(change);
}

Sectors Client::Place(const RequestMix& load) {
  const uint64_t units = model_.sectors() / load.unit;
  const uint64_t most =
      std::clamp<uint64_t>(load.longest / load.unit, 1, units);
  const uint64_t count = load.always_longest ? most : random_.Skewed(most);
  uint64_t first = load.sequential ? next_sector_ / load.unit : units;
  if (first + count > units) first = random_.Below(units - count + 1);
  const Sectors sectors{first * load.unit, count * load.unit};
  next_sector_ = sectors.end();
  return sectors;
}

bool Client::AnyOverhangs() const {
  return std::ranges::any_of(changes_, [](const Change* other) {
    return other->bytes_before + other->bytes_after > 0;
  });
}

uint64_t Client::Overhang(uint64_t sector) {
  if (sector >= model_.sectors() || !model_.Settled(sector) || random_.OneIn(2))
    return 0;
  return random_.Below(kSectorSize);
}

Task<bool> Client::Read(Sectors sectors) {
  const io::Buffer buffer(sectors.bytes());
  const ContentModel::Tick began = model_.BeginRead();
  report_.Trace("  client > read %d of sectors %d+%d", began, sectors.first,
                sectors.count);
  const absl::Status status =
      co_await device_.Read(sectors.offset(), buffer.bytes());
  const bool succeeded = Succeeded("read", sectors, status);
  if (succeeded) {
    const absl::Status verdict =
        model_.Check(began, sectors.first, buffer.bytes());
    if (!verdict.ok()) report_.Fail("%s", verdict.message());
  }
  model_.EndRead(began);
  co_return succeeded;
}

// To call a range zero is to read zeros from it.
Task<> Client::Describe(Sectors sectors) {
  const ContentModel::Tick began = model_.BeginRead();
  const absl::StatusOr<io::Extent> extent =
      co_await device_.Describe(sectors.offset(), sectors.bytes());
  if (Succeeded("block status", sectors, extent.status()) && extent->zero) {
    const io::Buffer zeros = io::Buffer::Zeroed(
        io::RoundDown(std::min(extent->length, sectors.bytes()), kSectorSize));
    const absl::Status verdict =
        model_.Check(began, sectors.first, zeros.bytes());
    if (!verdict.ok())
      report_.Fail("by its block status, %s", verdict.message());
  }
  model_.EndRead(began);
}

Task<> Client::Write(Change change) {
  const bool durable = change.durability == io::Durability::kDurable;
  const ContentModel::Write write =
      model_.BeginWrite(change.sectors, change.kind);
  report_.Trace("  client > %s %d of sectors %d+%d%s", Verb(change.kind),
                write.began, change.sectors.first, change.sectors.count,
                durable ? " fua" : "");
  changes_.push_back(&change);
  const absl::Status status = co_await Send(change, write.began);
  std::erase(changes_, &change);
  const uint64_t before = change.bytes_before > 0 ? 1 : 0;
  const uint64_t after = change.bytes_after > 0 ? 1 : 0;
  const Sectors touched{change.sectors.first - before,
                        before + change.sectors.count + after};
  if (Succeeded(Verb(change.kind), touched, status)) {
    model_.EndWrite(write, durable ? ContentModel::Outcome::kDurable
                                   : ContentModel::Outcome::kComplete);
  } else if (server_run_.on()) {
    model_.EndWrite(write, ContentModel::Outcome::kFailed);
  }
}

Task<absl::Status> Client::Send(const Change& change, Stamp stamp) {
  const Sectors sectors = change.sectors;
  if (change.kind == Kind::kTrim) {
    co_return co_await device_.Trim(sectors.offset(), sectors.bytes(),
                                    change.durability);
  }
  if (change.kind == Kind::kZero) {
    co_return co_await device_.Zero(
        sectors.offset(), sectors.bytes(),
        {.may_deallocate = !random_.OneIn(3), .durability = change.durability});
  }
  // The sectors themselves start a page into the buffer.
  const io::Buffer buffer(io::kPageSize + sectors.bytes() + kSectorSize);
  const auto put = [&](Stamp value, uint64_t sector) {
    PutStamp(value, sector,
             buffer.bytes().subspan((kPageSectors + sector - sectors.first) *
                                    kSectorSize));
  };
  for (uint64_t sector = sectors.first; sector < sectors.end(); ++sector)
    put(stamp, sector);
  if (change.bytes_before > 0)
    put(model_.Settled(sectors.first - 1).value_or(kZeros), sectors.first - 1);
  if (change.bytes_after > 0)
    put(model_.Settled(sectors.end()).value_or(kZeros), sectors.end());

  const io::ConstBytes bytes = buffer.bytes().subspan(
      io::kPageSize - change.bytes_before,
      change.bytes_before + sectors.bytes() + change.bytes_after);
  const size_t split =
      random_.OneIn(8) ? random_.Below(sectors.count) * kSectorSize : 0;
  const std::array pieces{bytes.first(split), bytes.subspan(split)};
  co_return co_await device_.WriteV(
      sectors.offset() - change.bytes_before,
      std::span(pieces).subspan(split == 0 ? 1 : 0), change.durability);
}

Task<> Client::Flush() {
  const ContentModel::Tick began = model_.BeginFlush();
  report_.Trace("  client > flush %d", began);
  const absl::Status status = co_await device_.Flush();
  if (Succeeded("flush", {0, model_.sectors()}, status)) model_.EndFlush(began);
}

bool Client::Succeeded(const char* verb, Sectors sectors,
                       const absl::Status& status) {
  if (!server_run_.on()) return false;
  if (report_.verbose()) {
    report_.Trace("  client < %s of sectors %d+%d %s", verb, sectors.first,
                  sectors.count, status.ToString());
  }
  if (!status.ok() && !(excuse_ && excuse_(sectors, status))) {
    report_.Fail("a %s of sectors %d+%d failed for no good reason: %s", verb,
                 sectors.first, sectors.count, status.ToString());
  }
  return status.ok();
}

}  // namespace nbdraid::crashtest
