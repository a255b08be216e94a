#ifndef NBDRAID_TOOLS_CRASHTEST_CHECKER_CONTENT_MODEL_H_
#define NBDRAID_TOOLS_CRASHTEST_CHECKER_CONTENT_MODEL_H_

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "io/buffer.h"
#include "tools/crashtest/checker/stamp.h"

namespace nbdraid::crashtest {

struct Sectors {
  uint64_t end() const { return first + count; }
  uint64_t offset() const { return first * io::kSectorSize; }
  uint64_t bytes() const { return count * io::kSectorSize; }
  bool Overlaps(Sectors other) const {
    return first < other.end() && other.first < end();
  }

  uint64_t first = 0;
  uint64_t count = 0;
};

// The checker. It hears a client's requests and their answers, and knows from
// those alone what each sector of a disk may hold:
//
//  - A read gives the last answered write, or one that was in flight with it.
//  - A kill loses no answered write.
//  - After a power cut a sector holds its last flushed value or a later one.
//  - Where there was a choice, the first read settles it.
//  - A trimmed sector holds its last value or zeros, and a crash may zero it.
//
// The disk starts as zeros.
class ContentModel {
 public:
  // Orders all events. A write's stamp is the tick at which it began.
  using Tick = uint32_t;

  enum class Kind : uint8_t { kData, kZero, kTrim };
  struct Write {
    Sectors sectors;
    Kind kind = Kind::kData;
    Tick began = 0;
  };
  enum class Outcome : uint8_t { kFailed, kComplete, kDurable };
  enum class Damage : uint8_t {
    kStale,    // Any value that the sector has ever had.
    kGarbage,  // Any bytes.
  };

  explicit ContentModel(uint64_t sectors);

  uint64_t sectors() const { return sectors_.size(); }

  Write BeginWrite(Sectors sectors, Kind kind);
  void EndWrite(const Write& write, Outcome outcome);

  Tick BeginFlush() { return ++now_; }
  void EndFlush(Tick began);  // For one that succeeded.

  // Every read must be ended, after any number of checks.
  Tick BeginRead();
  absl::Status Check(Tick began, uint64_t first_sector, io::ConstBytes bytes);
  void EndRead(Tick began);

  // Both end all requests in flight, unanswered.
  void Kill();
  void CutPower();

  // Allows damage that the array is not promised to prevent, until the sectors
  // are written again.
  void Excuse(Sectors sectors, Damage damage);

  // The array may zero its free space from now on, so what is trimmed may turn
  // to zeros while it runs.
  void ExpectFreeSpaceZeroed();

  // What the sector holds, if neither a cut nor a write in flight can alter it.
  std::optional<Stamp> Settled(uint64_t sector) const;

 private:
  static constexpr Tick kNever = std::numeric_limits<Tick>::max();

  enum class Value : uint8_t { kStamp, kZeros, kStale, kGarbage };
  struct Version {
    Stamp stamp() const { return value == Value::kStamp ? began : kZeros; }
    bool Matches(std::optional<Stamp> found) const;

    Tick began = 0;
    Tick ended = kNever;
    Tick hidden = kNever;  // Reads that begin after this must not give it.
    Value value = Value::kZeros;
    bool erased = false;    // Hidden by something durable.
    bool wavering = false;  // It may come and go, as a failed write may.
    bool trim = false;
    Tick dormant = kNever;  // As `hidden`, until the next crash.
  };
  using History = absl::InlinedVector<Version, 2>;

  bool SurvivesPowerCut(const Version& version) const {
    return !version.erased && version.hidden > flushed_;
  }
  void Prune(History& history) const;
  void Settle(History& history, Tick read, Stamp found) const;
  static std::string Expectation(const History& history, Tick read);

  std::vector<History> sectors_;
  std::vector<bool> once_garbage_;
  std::vector<Tick> reads_;  // In flight, oldest first.
  Tick now_ = 0;
  Tick flushed_ = 0;  // When the latest successful flush began.
  Tick power_cut_ = 0;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CHECKER_CONTENT_MODEL_H_
