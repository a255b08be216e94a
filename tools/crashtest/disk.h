#ifndef NBDRAID_TOOLS_CRASHTEST_DISK_H_
#define NBDRAID_TOOLS_CRASHTEST_DISK_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "io/block_device.h"
#include "io/buffer.h"
#include "tools/crashtest/dice.h"
#include "tools/crashtest/medium.h"

namespace nbdraid::crashtest {

// A way in which a disk breaks its word. No array can be safe on such a disk,
// so these show that the checker can fail.
enum class Defect : uint8_t {
  kNone,
  kIgnoresFlushes,            // And FUA. The superblock is exempt.
  kIgnoresSuperblockFlushes,  // The rest is exempt.
  kAnswersEarly,              // A killed process takes answered writes with it.
};

// Bytes of a disk that are intact, but whose reads fail.
struct Blemish {
  bool Overlaps(uint64_t begin, uint64_t count) const {
    return begin < offset + length && offset < begin + count;
  }

  uint64_t offset = 0;
  uint64_t length = io::kSectorSize;
};

// What goes wrong with a disk's requests, in the open.
struct Faults {
  bool dead = false;
  bool fail_next_write = false;
  bool fail_next_flush = false;
  bool slow_superblock =
      false;          // Its writes take a minute, and land at the end.
  bool full = false;  // Writes to holes find no space.
  std::optional<uint64_t> bad_page;  // Unreadable until it is written.
  std::vector<Blemish> unreadable;   // Even if they are written.
  // Unreadable until they are written. These alone outlive a cut.
  std::vector<Blemish> bad_sectors;
  bool lands_late = false;   // A write that fails has timed out, and will land.
  uint64_t read_errors = 0;  // That the two lists have caused.
  bool fired = false;        // The array has had cause to give this disk up.
};

// A disk with a volatile cache. It has no notion of time, and can be copied.
class Disk {
 public:
  // Orders the events of one disk.
  using Tick = uint64_t;

  Disk(io::DeviceInfo info, const PageRef& filler,
       Defect defect = Defect::kNone);

  // A sound disk that durably holds what this one reads as now.
  Disk CopyAs(std::string name) const;

  const io::DeviceInfo& info() const { return info_; }
  const Medium& content() const { return content_; }
  Faults& faults() { return faults_; }
  const Faults& faults() const { return faults_; }

  // Reads see a write once it has begun. A flush covers it once it has ended.
  Tick BeginWrite(Change change);
  void EndWrite(Tick write, io::Durability durability);

  // Keeps a write that has been answered with an error, to land later.
  void Delay(Change change) { late_.push_back(std::move(change)); }
  // Puts those in the cache, in any order. Returns whether there were any.
  bool LandLateWrites(Dice& dice);

  Tick BeginFlush() { return ++now_; }
  // What a failed flush covered can still be read, but no later flush saves it.
  void EndFlush(Tick flush, bool succeeded);
  bool has_abandoned_writes() const;

  // Each sector keeps one of the values that it has had since it was durable.
  // Returns whether anything may have been lost.
  bool CutPower(Dice& dice);
  // The cache outlives a process.
  void LoseProcess();

  // Whether `offset` is in a page where md keeps a superblock.
  bool InSuperblock(uint64_t offset) const;

 private:
  enum class State : uint8_t { kInFlight, kCached, kAbandoned, kDurable };
  struct Write {
    Change change;
    Tick began = 0;
    Tick ended = 0;
    State state = State::kInFlight;
  };

  void MakeDurable(Write& write) const;
  void Retire();

  io::DeviceInfo info_;
  Defect defect_;
  Faults faults_;
  Medium content_;  // `platter_` with all of `cache_` applied, in order.
  Medium platter_;
  std::deque<Write> cache_;
  std::vector<Change> late_;
  Tick now_ = 0;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_DISK_H_
