#include "io/simulated_disk.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace nbdraid::io {
namespace {

constexpr uint32_t kSuperblockMagic = 0xa92b4efc;

// Independent coins for each sector would almost never leave a whole record, or
// lose one, so each cut of each disk has a style of its own.
struct Loss {
  uint8_t KeptSectors(RandomSource& random) const {
    if (!random.Percent(pages_torn)) return 0xff;
    return random.OneIn(3) ? 0 : static_cast<uint8_t>(random.Next());
  }

  uint64_t writes_lost;  // Percent.
  uint64_t pages_torn;
};

}  // namespace

bool DiskFaults::Unreadable(uint64_t offset, uint64_t length) const {
  const auto hit = [&](const BadRange& range) {
    return range.Overlaps(offset, length);
  };
  return std::ranges::any_of(unreadable, hit) ||
         std::ranges::any_of(bad_sectors, hit);
}

bool DiskFaults::CoversBadPage(uint64_t offset, uint64_t length) const {
  return bad_page &&
         BadRange{*bad_page * kPageSize, kPageSize}.Overlaps(offset, length);
}

void DiskFaults::NoteWritten(uint64_t offset, uint64_t length) {
  if (CoversBadPage(offset, length)) bad_page.reset();
  std::erase_if(bad_sectors, [&](const BadRange& range) {
    return offset <= range.offset &&
           range.offset + range.length <= offset + length;
  });
}

SimulatedDisk::SimulatedDisk(DeviceInfo info, const DiskPageRef& filler,
                             DiskDefect defect)
    : info_(std::move(info)), defect_(defect), content_(filler) {}

SimulatedDisk SimulatedDisk::CopyAs(std::string name) const {
  SimulatedDisk copy(info_, nullptr, defect_);
  copy.info_.name = std::move(name);
  copy.content_ = content_;
  return copy;
}

void SimulatedDisk::Edit(absl::FunctionRef<void(DiskContent&)> edit) {
  edit(content_);
  if (platter_) edit(*platter_);
}

SimulatedDisk::Tick SimulatedDisk::BeginWrite(DiskChange change) {
  if (!platter_) platter_ = content_;
  content_.Apply(change);
  cache_.push_back({.change = std::move(change), .began = ++now_});
  return now_;
}

void SimulatedDisk::EndWrite(Tick write, Durability durability) {
  Write& entry = *std::ranges::lower_bound(cache_, write, {}, &Write::began);
  entry.ended = ++now_;
  entry.state = State::kCached;
  if (durability == Durability::kDurable) MakeDurable(entry);
  Retire();
}

bool SimulatedDisk::LandLateWrites(RandomSource& random) {
  std::vector<DiskChange> late = std::exchange(late_, {});
  random.Shuffle(late);
  for (DiskChange& change : late)
    EndWrite(BeginWrite(std::move(change)), Durability::kVolatile);
  return !late.empty();
}

void SimulatedDisk::EndFlush(Tick flush, bool succeeded) {
  for (Write& write : cache_) {
    if (write.state != State::kCached || write.ended > flush) continue;
    if (succeeded) {
      MakeDurable(write);
    } else {
      write.state = State::kAbandoned;
    }
  }
  Retire();
}

bool SimulatedDisk::has_abandoned_writes() const {
  return std::ranges::count(cache_, State::kAbandoned, &Write::state) > 0;
}

bool SimulatedDisk::CutPower(RandomSource& random) {
  const Loss loss{.writes_lost = random.Pick<uint64_t>({0, 0, 10, 50, 100}),
                  .pages_torn = random.Pick<uint64_t>({0, 0, 5, 30, 100})};
  for (const Write& write : cache_) {
    if (write.state == State::kDurable) {
      platter_->Apply(write.change);
    } else if (!random.Percent(loss.writes_lost)) {
      platter_->Apply(write.change, [&] { return loss.KeptSectors(random); });
    }
  }
  const bool lossy = !cache_.empty() && loss.writes_lost + loss.pages_torn > 0;
  cache_.clear();
  if (platter_) content_ = *platter_;
  return lossy;
}

void SimulatedDisk::LoseProcess() {
  if (defect_ != DiskDefect::kAnswersEarly || !platter_) return;
  std::erase_if(
      cache_, [](const Write& write) { return write.state == State::kCached; });
  content_ = *platter_;
  for (const Write& write : cache_) content_.Apply(write.change);
}

bool SimulatedDisk::InSuperblock(uint64_t offset) const {
  uint32_t magic = 0;
  content_.Read(RoundDown(offset, kPageSize),
                std::as_writable_bytes(std::span(&magic, 1)));
  return magic == kSuperblockMagic;
}

void SimulatedDisk::MakeDurable(Write& write) const {
  if (defect_ == DiskDefect::kIgnoresFlushes ||
      defect_ == DiskDefect::kIgnoresSuperblockFlushes) {
    const bool superblock = InSuperblock(write.change.offset);
    if (superblock == (defect_ == DiskDefect::kIgnoresSuperblockFlushes))
      return;
  }
  write.state = State::kDurable;
}

void SimulatedDisk::Retire() {
  while (!cache_.empty() && cache_.front().state == State::kDurable) {
    platter_->Apply(cache_.front().change);
    cache_.pop_front();
  }
}

}  // namespace nbdraid::io
