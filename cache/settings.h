#ifndef NBDRAID_CACHE_SETTINGS_H_
#define NBDRAID_CACHE_SETTINGS_H_

#include <cstdint>

#include "absl/time/time.h"
#include "io/buffer.h"

namespace nbdraid::cache {

enum class Mode : uint8_t {
  kWriteThrough,  // Reads and writes are cached.
  kWriteBack,     // The same here. Writing back is the business of the origin.
  kWriteAround,   // Only reads are.
  kNone,          // Everything passes by, and what is cached stays current.
};

enum class Replacement : uint8_t { kLru, kFifo, kRandom, kS3Fifo };

inline constexpr uint64_t kMaxReadahead = 32 * io::kMiB;

// All that can be tuned while a cache runs. None of it is stored.
struct Settings {
  bool caches_writes() const {
    return mode == Mode::kWriteThrough || mode == Mode::kWriteBack;
  }

  Mode mode = Mode::kWriteThrough;
  Replacement replacement = Replacement::kS3Fifo;
  // A stream is not cached once it is this long. 0 caches everything.
  uint64_t sequential_cutoff = 4 * io::kMiB;
  // Whether a stream can be more than one request.
  bool sequential_merge = true;
  // How much more is read and cached after a miss.
  uint64_t readahead = 0;
  // Trim a bucket before it is reused.
  bool discard = false;
  // Requests pass by a device that stays slower than these. 0 turns one off.
  absl::Duration congested_read_threshold = absl::Milliseconds(2);
  absl::Duration congested_write_threshold = absl::Milliseconds(20);
  // The cache turns itself off at this many errors. The count halves every
  // `io_error_halflife` requests to the device, or never if that is 0.
  uint64_t io_error_limit = 8;
  uint64_t io_error_halflife = 0;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_SETTINGS_H_
