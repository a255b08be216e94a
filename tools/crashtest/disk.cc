#include "tools/crashtest/disk.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace nbdraid::crashtest {
namespace {

constexpr uint32_t kSuperblockMagic = 0xa92b4efc;

// Independent coins for each sector would almost never leave a whole record, or
// lose one, so each cut of each disk has a style of its own.
struct Loss {
  uint8_t KeptSectors(Dice& dice) const {
    if (!dice.Percent(pages_torn)) return 0xff;
    return dice.OneIn(3) ? 0 : static_cast<uint8_t>(dice.Next());
  }

  uint64_t writes_lost;  // Percent.
  uint64_t pages_torn;
};

}  // namespace

Disk::Disk(io::DeviceInfo info, const PageRef& filler, Defect defect)
    : info_(std::move(info)),
      defect_(defect),
      content_(info_.size, filler),
      platter_(content_) {}

Disk Disk::CopyAs(std::string name) const {
  Disk copy(info_, nullptr, defect_);
  copy.info_.name = std::move(name);
  copy.content_ = copy.platter_ = content_;
  return copy;
}

Disk::Tick Disk::BeginWrite(Change change) {
  content_.Apply(change);
  cache_.push_back({.change = std::move(change), .began = ++now_});
  return now_;
}

void Disk::EndWrite(Tick write, io::Durability durability) {
  Write& entry = *std::ranges::lower_bound(cache_, write, {}, &Write::began);
  entry.ended = ++now_;
  entry.state = State::kCached;
  if (durability == io::Durability::kDurable) MakeDurable(entry);
  Retire();
}

bool Disk::LandLateWrites(Dice& dice) {
  std::vector<Change> late = std::exchange(late_, {});
  dice.Shuffle(late);
  for (Change& change : late)
    EndWrite(BeginWrite(std::move(change)), io::Durability::kVolatile);
  return !late.empty();
}

void Disk::EndFlush(Tick flush, bool succeeded) {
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

bool Disk::has_abandoned_writes() const {
  return std::ranges::count(cache_, State::kAbandoned, &Write::state) > 0;
}

bool Disk::CutPower(Dice& dice) {
  const Loss loss{.writes_lost = dice.Pick<uint64_t>({0, 0, 10, 50, 100}),
                  .pages_torn = dice.Pick<uint64_t>({0, 0, 5, 30, 100})};
  for (const Write& write : cache_) {
    if (write.state == State::kDurable) {
      platter_.Apply(write.change);
    } else if (!dice.Percent(loss.writes_lost)) {
      platter_.Apply(write.change, [&] { return loss.KeptSectors(dice); });
    }
  }
  const bool lossy = !cache_.empty() && loss.writes_lost + loss.pages_torn > 0;
  cache_.clear();
  content_ = platter_;
  return lossy;
}

void Disk::LoseProcess() {
  if (defect_ != Defect::kAnswersEarly) return;
  std::erase_if(
      cache_, [](const Write& write) { return write.state == State::kCached; });
  content_ = platter_;
  for (const Write& write : cache_) content_.Apply(write.change);
}

bool Disk::InSuperblock(uint64_t offset) const {
  uint32_t magic = 0;
  content_.Read(io::RoundDown(offset, io::kPageSize),
                std::as_writable_bytes(std::span(&magic, 1)));
  return magic == kSuperblockMagic;
}

void Disk::MakeDurable(Write& write) const {
  if (defect_ == Defect::kIgnoresFlushes ||
      defect_ == Defect::kIgnoresSuperblockFlushes) {
    const bool superblock = InSuperblock(write.change.offset);
    if (superblock == (defect_ == Defect::kIgnoresSuperblockFlushes)) return;
  }
  write.state = State::kDurable;
}

void Disk::Retire() {
  while (!cache_.empty() && cache_.front().state == State::kDurable) {
    platter_.Apply(cache_.front().change);
    cache_.pop_front();
  }
}

}  // namespace nbdraid::crashtest
