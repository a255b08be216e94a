#ifndef NBDRAID_TOOLS_CRASHTEST_SIMULATION_SERVER_RUN_H_
#define NBDRAID_TOOLS_CRASHTEST_SIMULATION_SERVER_RUN_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "io/block_device.h"
#include "io/loop.h"
#include "io/random_source.h"
#include "io/simulated_disk.h"
#include "tools/crashtest/simulation/report.h"

namespace nbdraid::crashtest {

// Picks out one I/O of a whole script, over all its runs.
struct InjectionPoint {
  enum class Effect : uint8_t { kCut, kFault };

  bool tripped() const { return seen > point; }

  Effect effect = Effect::kCut;
  uint64_t point = 0;
  uint64_t seen = 0;
};

// The disks as one process sees them, from its start until it is cut off. Their
// requests take random times. From the cut on they all fail, and each write
// that was in flight lands in the disk's cache wholly, in part or not at all.
class ServerRun {
 public:
  struct Options {
    uint64_t slowest_microseconds = 20'000;
    bool read_only = false;  // Any write is then a failure.
    bool traced = true;
    InjectionPoint* injection = nullptr;
  };

  ServerRun(io::Loop& loop, io::RandomSource& random, Report& report,
            Options options)
      : loop_(loop), random_(random), report_(report), options_(options) {}
  ServerRun(const ServerRun&) = delete;
  ServerRun& operator=(const ServerRun&) = delete;

  // The disk and this must outlive the device's requests.
  std::shared_ptr<io::BlockDevice> Attach(io::SimulatedDisk& disk);
  // The same, by another path that gives the disk another name.
  std::shared_ptr<io::BlockDevice> AttachAlias(io::SimulatedDisk& disk);

  // Nothing that is heard while this is false counts.
  bool on() const { return on_ && !report_.failure(); }
  void Cut();
  // Cuts just before the answer to a request, `count` answers from now.
  void CutAfter(uint64_t count) { countdown_ = count; }
  // Runs at the cut, before anything else has noticed it.
  void OnCut(std::function<void()> action) { on_cut_ = std::move(action); }

  // The disk whose superblock was being written at the cut, if only one's was.
  const io::SimulatedDisk* sole_superblock_writer() const {
    return superblock_writes_ == 1 ? superblock_writer_ : nullptr;
  }

 private:
  class Port;

  // Counts a request that is about to be answered. True if it is to fail.
  bool CountAnswer();

  io::Loop& loop_;
  io::RandomSource& random_;
  Report& report_;
  Options options_;
  bool on_ = true;
  std::optional<uint64_t> countdown_;
  std::function<void()> on_cut_;
  int superblock_writes_ = 0;
  const io::SimulatedDisk* superblock_writer_ = nullptr;
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SIMULATION_SERVER_RUN_H_
