#ifndef NBDRAID_TOOLS_CRASHTEST_CHECKER_CLIENT_H_
#define NBDRAID_TOOLS_CRASHTEST_CHECKER_CLIENT_H_

#include <cstdint>
#include <functional>
#include <vector>

#include "absl/status/status.h"
#include "io/block_device.h"
#include "io/loop.h"
#include "io/random_source.h"
#include "io/task.h"
#include "tools/crashtest/checker/content_model.h"
#include "tools/crashtest/simulation/report.h"
#include "tools/crashtest/simulation/server_run.h"

namespace nbdraid::crashtest {

// A mix of requests. Shares are in percent, and the rest are writes.
struct RequestMix {
  static RequestMix Draw(io::RandomSource& random, uint64_t stripe_sectors);

  uint64_t requests = 0;
  uint64_t depth = 1;
  uint64_t unit = 1;  // Requests start and end at multiples of these sectors.
  uint64_t longest = 1;  // In sectors.
  bool sequential = false;
  bool trims_first = false;  // So that it goes into free space.
  bool always_longest = false;
  bool pauses = false;  // Now and then it waits for up to a minute.
  uint64_t reads = 0;
  uint64_t flushes = 0;
  uint64_t zeros = 0;  // Trims too.
  uint64_t fua = 0;    // Of all that write.
};

// Uses a device as a disk, and holds each answer against the content model
// until the run is cut. What is wrong goes to the report.
class Client {
 public:
  struct Context {
    io::Loop& loop;
    io::RandomSource& random;
    Report& report;
    const ServerRun& server_run;
    ContentModel& model;
  };
  // Says whether a request for these sectors had a right to fail.
  using Excuse = std::function<bool(Sectors, const absl::Status&)>;

  Client(Context context, io::BlockDevice& device, Excuse excuse = nullptr);

  io::Task<> Run(RequestMix load);
  io::Task<> ReadAll();
  io::Task<> WriteAll();
  io::Task<> WriteAt(Sectors sectors, io::Durability durability);
  io::Task<> Flush();

  // The length in bytes of the longest trim or zero in flight.
  uint64_t longest_zeroing() const;

 private:
  // A write can reach some bytes into the sectors on each side of it, with what
  // they already hold. That is how offsets within a sector are tried.
  struct Change {
    Sectors sectors;
    ContentModel::Kind kind = ContentModel::Kind::kData;
    io::Durability durability = io::Durability::kVolatile;
    uint64_t bytes_before = 0;
    uint64_t bytes_after = 0;
  };

  io::Task<> Work(const RequestMix& load, uint64_t& requests_left);
  io::Task<> Request(const RequestMix& load);
  Sectors Place(const RequestMix& load);
  bool AnyOverhangs() const;
  uint64_t Overhang(uint64_t sector);

  // False if it failed.
  io::Task<bool> Read(Sectors sectors);
  io::Task<> Describe(Sectors sectors);
  io::Task<> Write(Change change);
  io::Task<absl::Status> Send(const Change& change, Stamp stamp);
  bool Succeeded(const char* verb, Sectors sectors, const absl::Status& status);

  io::Loop& loop_;
  io::RandomSource& random_;
  Report& report_;
  const ServerRun& server_run_;
  ContentModel& model_;
  io::BlockDevice& device_;
  Excuse excuse_;
  uint64_t next_sector_ = 0;
  std::vector<const Change*> changes_;  // In flight.
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CHECKER_CLIENT_H_
