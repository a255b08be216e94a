#ifndef NBDRAID_RAID_LIFECYCLE_H_
#define NBDRAID_RAID_LIFECYCLE_H_

#include <cstdint>
#include <memory>

#include "absl/status/status.h"
#include "io/task.h"
#include "raid/start.h"

namespace nbdraid::raid {

struct Blueprint;
struct Engine;

// An engine that has written nothing and does not run yet.
std::unique_ptr<Engine> MakeEngine(io::Loop& loop, Blueprint blueprint,
                                   const StartOptions& start);
// `start`, with listeners that can be called.
StartOptions WithListeners(StartOptions start);
// `ring_pages` is 0 with no journal.
absl::Status CheckSettings(const Settings& settings, const Geometry& geometry,
                           uint64_t ring_pages);
io::Task<StartedArray> Launch(std::unique_ptr<Engine> engine,
                              const StartOptions& start);

// Refuses a command on an array that is read-only or stopping.
absl::Status CheckOpenToCommands(const Engine& engine);
void ApplySettings(Engine& engine, const Settings& settings);

// As in Array.
io::Task<absl::Status> Configure(Engine& engine, Settings settings);
io::Task<absl::Status> Drain(Engine& engine);
io::Task<absl::Status> SetReadOnly(Engine& engine, bool read_only);
io::Task<absl::Status> Stop(Engine& engine);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_LIFECYCLE_H_
