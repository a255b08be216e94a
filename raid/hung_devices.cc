#include "raid/hung_devices.h"

#include <utility>

#include "io/sync.h"

namespace nbdraid::raid {
namespace {

constexpr int kPatienceWithFlushes = 10;

struct Watch {
  std::vector<ArrayDevicePtr> devices;
  absl::Duration patience;
  io::Condition ended;
  bool over = false;
};

io::Task<> Keep(io::Loop& loop, Watch& watch) {
  while (!watch.over) {
    for (const ArrayDevicePtr& device : watch.devices) {
      const bool worth_flushing =
          device->flushing() && device->state.failure.empty();
      if (device->SilentFor() >=
          watch.patience * (worth_flushing ? kPatienceWithFlushes : 1))
        device->Abandon();
    }
    co_await watch.ended.WaitUntil(loop.Now() + watch.patience / 4);
  }
}

}  // namespace

io::Task<absl::Status> AbandoningIfHung(io::Loop& loop,
                                        std::vector<ArrayDevicePtr> devices,
                                        absl::Duration patience,
                                        io::Task<absl::Status> work) {
  Watch watch{.devices = std::move(devices),
              .patience = patience,
              .ended = io::Condition(loop)};
  io::TaskGroup watching(loop);
  watching.Spawn(Keep(loop, watch));
  const absl::Status status = co_await work;
  watch.over = true;
  watch.ended.NotifyAll();
  (co_await watching.Join()).IgnoreError();
  co_return status;
}

}  // namespace nbdraid::raid
