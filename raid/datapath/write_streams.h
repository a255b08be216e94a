#ifndef NBDRAID_RAID_DATAPATH_WRITE_STREAMS_H_
#define NBDRAID_RAID_DATAPATH_WRITE_STREAMS_H_

#include <cstdint>
#include <memory>

#include "absl/container/flat_hash_map.h"
#include "absl/time/time.h"
#include "raid/state/environment.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// Writes that follow each other in order.
struct WriteStream {
  // How long to wait for its next write. A long stream has earned more.
  absl::Duration Patience() const;

  ArrayPage begin;
  ArrayPage end;
  ArrayPage stalled_at;
  uint64_t pages_in_flight = 0;
  // Its client seems able to fill a stripe without being answered: it has had
  // that much in flight, or has gone on for long enough to be worth a try.
  bool deep = false;
  int stalls = 0;  // Each ends that.
  // It has only just begun, and such streams have lately turned out deep.
  bool promising = false;
  int commits = 0;  // Under way. Their answers will bring more writes.
  absl::Time last_progress;
};

// Recognises streams among clients' writes.
class WriteStreams {
 public:
  explicit WriteStreams(const Environment& env) : env_(env) {}

  // Each Begin is followed by an End with the same pages.
  std::shared_ptr<WriteStream> Begin(ArrayPage first, uint64_t pages);
  void End(WriteStream& stream, uint64_t pages);

  // Whether it has gone far enough to be worth passing the log by.
  bool IsLong(const WriteStream& stream) const;

 private:
  const Environment& env_;
  absl::flat_hash_map<ArrayPage, std::shared_ptr<WriteStream>> by_end_;
  bool hopeful_ = true;
};

// A write of this size is likely to be part of a stream.
inline constexpr uint64_t kStreamPages = 32;

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_DATAPATH_WRITE_STREAMS_H_
