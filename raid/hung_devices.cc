#include "raid/hung_devices.h"

#include <utility>

#include "io/sync.h"

namespace nbdraid::raid {
namespace {

constexpr int kPatienceWithFlushes = 10;

struct Watch {
  std::vector<ComponentPtr> devices;
  absl::Duration patience;
  io::Condition ended;
  bool over = false;
};

io::Task<> Keep(Context& context, Watch& watch) {
  while (!watch.over) {
    for (const ComponentPtr& device : watch.devices) {
      const bool worth_flushing =
          device->flushing() && device->standing.failure.empty();
      if (device->SilentFor() >=
          watch.patience * (worth_flushing ? kPatienceWithFlushes : 1))
        device->Abandon();
    }
    co_await watch.ended.WaitUntil(context.loop.Now() + watch.patience / 4);
  }
}

}  // namespace

io::Task<absl::Status> AbandoningIfHung(Context& context,
                                        std::vector<ComponentPtr> devices,
                                        absl::Duration patience,
                                        io::Task<absl::Status> work) {
  Watch watch{.devices = std::move(devices),
              .patience = patience,
              .ended = io::Condition(context.loop)};
  io::TaskGroup watching(context.loop);
  watching.Spawn(Keep(context, watch));
  const absl::Status status = co_await work;
  watch.over = true;
  watch.ended.NotifyAll();
  (co_await watching.Join()).IgnoreError();
  co_return status;
}

}  // namespace nbdraid::raid
