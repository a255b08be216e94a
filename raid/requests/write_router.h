#ifndef NBDRAID_RAID_REQUESTS_WRITE_ROUTER_H_
#define NBDRAID_RAID_REQUESTS_WRITE_ROUTER_H_

#include <cstdint>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/task.h"
#include "raid/datapath/write_streams.h"
#include "raid/datapath/write_through.h"
#include "raid/log/journal.h"
#include "raid/state/environment.h"
#include "raid/state/free_space.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/geometry.h"
#include "raid/writeback/write_back.h"

namespace nbdraid::raid {

// Picks the path of a write of whole pages. Streams that may pass the log by
// are written through in either mode.
class WriteRouter {
 public:
  WriteRouter(const Environment& env, const Journal& journal, FreeSpace& space,
              WriteThrough& write_through, WriteBack& write_back)
      : env_(env),
        journal_(journal),
        space_(space),
        write_through_(write_through),
        write_back_(write_back) {}

  // The caller holds the pages, and `data` is page-aligned. Sets `must_flush`
  // if it is to be durable and is not yet.
  io::Task<absl::Status> Write(ArrayPage first, io::ConstBytes data,
                               io::Durability durability, bool& must_flush);
  io::Task<absl::Status> WriteHoles(ArrayPage first, uint64_t pages) {
    return write_through_.WriteHoles(first, pages);
  }

 private:
  bool FillsStreamStripes(ByteRange range, const WriteStream& stream) const;
  io::Task<absl::Status> WriteToLog(ArrayPage first, io::ConstBytes data,
                                    io::Durability durability);

  const Environment& env_;
  const Journal& journal_;
  FreeSpace& space_;
  WriteThrough& write_through_;
  WriteBack& write_back_;
  WriteStreams streams_{env_};
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_REQUESTS_WRITE_ROUTER_H_
