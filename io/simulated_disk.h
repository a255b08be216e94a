#ifndef NBDRAID_IO_SIMULATED_DISK_H_
#define NBDRAID_IO_SIMULATED_DISK_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/disk_content.h"
#include "io/random_source.h"

namespace nbdraid::io {

// A way in which a disk breaks its word. No array can be safe on such a disk,
// so these show that the checker can fail.
enum class DiskDefect : uint8_t {
  kNone,
  kIgnoresFlushes,            // And FUA. The superblock is exempt.
  kIgnoresSuperblockFlushes,  // The rest is exempt.
  kAnswersEarly,              // A killed process takes answered writes with it.
};

// Bytes of a disk that are intact, but whose reads fail.
struct BadRange {
  bool Overlaps(uint64_t begin, uint64_t count) const {
    return begin < offset + length && offset < begin + count;
  }

  uint64_t offset = 0;
  uint64_t length = kSectorSize;
};

// What goes wrong with a disk's requests, in the open.
struct DiskFaults {
  // Whether a read meets either list, and whether it meets `bad_page`.
  bool Unreadable(uint64_t offset, uint64_t length) const;
  bool CoversBadPage(uint64_t offset, uint64_t length) const;
  // Heals what a write heals.
  void NoteWritten(uint64_t offset, uint64_t length);

  bool dead = false;
  bool fail_next_write = false;
  bool fail_next_flush = false;
  bool slow_superblock =
      false;          // Its writes take a minute, and land at the end.
  bool full = false;  // Writes to holes find no space.
  std::optional<uint64_t> bad_page;  // Unreadable until it is written.
  std::vector<BadRange> unreadable;  // Even if they are written.
  // Unreadable until they are written. These alone outlive a cut.
  std::vector<BadRange> bad_sectors;
  bool lands_late = false;   // A write that fails has timed out, and will land.
  uint64_t read_errors = 0;  // That the two lists have caused.
  bool fired = false;        // The array has had cause to give this disk up.
};

// A disk with a volatile cache. It has no notion of time, and can be copied.
// MemoryDevice reaches it in fixed times, and the crash harness in random ones.
class SimulatedDisk {
 public:
  // Orders the events of one disk.
  using Tick = uint64_t;

  SimulatedDisk(DeviceInfo info, const DiskPageRef& filler,
                DiskDefect defect = DiskDefect::kNone);

  // A sound disk that durably holds what this one reads as now.
  SimulatedDisk CopyAs(std::string name) const;

  const DeviceInfo& info() const { return info_; }
  const DiskContent& content() const { return content_; }
  DiskFaults& faults() { return faults_; }
  const DiskFaults& faults() const { return faults_; }

  // Changes the content durably, past the cache.
  void Edit(absl::FunctionRef<void(DiskContent&)> edit);

  // Reads see a write once it has begun. A flush covers it once it has ended.
  Tick BeginWrite(DiskChange change);
  void EndWrite(Tick write, Durability durability);

  // Keeps a write that has been answered with an error, to land later.
  void Delay(DiskChange change) { late_.push_back(std::move(change)); }
  // Puts those in the cache, in any order. Returns whether there were any.
  bool LandLateWrites(RandomSource& random);

  Tick BeginFlush() { return ++now_; }
  // What a failed flush covered can still be read, but no later flush saves it.
  void EndFlush(Tick flush, bool succeeded);
  bool has_abandoned_writes() const;

  // Each sector keeps one of the values that it has had since it was durable.
  // Returns whether anything may have been lost.
  bool CutPower(RandomSource& random);
  // The cache outlives a process.
  void LoseProcess();

  // Whether `offset` is in a page where md keeps a superblock.
  bool InSuperblock(uint64_t offset) const;

 private:
  enum class State : uint8_t { kInFlight, kCached, kAbandoned, kDurable };
  struct Write {
    DiskChange change;
    Tick began = 0;
    Tick ended = 0;
    State state = State::kInFlight;
  };

  void MakeDurable(Write& write) const;
  void Retire();

  DeviceInfo info_;
  DiskDefect defect_;
  DiskFaults faults_;
  DiskContent content_;  // `platter_` with all of `cache_` applied, in order.
  std::optional<DiskContent> platter_;  // Unset until the cache is first used.
  std::deque<Write> cache_;
  std::vector<DiskChange> late_;
  Tick now_ = 0;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SIMULATED_DISK_H_
