#ifndef NBDRAID_IO_SYSTEM_PATIENCE_H_
#define NBDRAID_IO_SYSTEM_PATIENCE_H_

#include <cstdint>
#include <functional>
#include <string>

#include "absl/time/time.h"
#include "io/loop.h"
#include "io/system/open_device.h"
#include "io/system/watchdog.h"

namespace nbdraid::io {

// How long a device may take over its requests.
class Patience {
 public:
  enum class Need : uint8_t {
    kUsual,
    kLong,  // It may have a cache of gigabytes to write out first.
  };

  // Stands for one request for as long as it lives. One that begins behind a
  // long request may have to wait for it, and so gets as long.
  class Wait {
   public:
    explicit Wait(Patience& patience, Need need = Need::kUsual);
    Wait(const Wait&) = delete;
    Wait& operator=(const Wait&) = delete;
    ~Wait() { owner_.long_requests_ -= long_ ? 1 : 0; }

   private:
    Patience& owner_;
    const bool long_;
    const Watchdog::Watch watch_;
  };

  // Calls `give_up` with the reason when a request has taken too long.
  Patience(Loop& loop, const OpenOptions& options,
           std::function<void(std::string)> give_up);

 private:
  void Expire(Watchdog& watchdog);

  const std::function<bool()> keep_waiting_;
  const std::function<void(std::string)> give_up_;
  Watchdog usual_;
  Watchdog lengthy_;
  int long_requests_ = 0;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_PATIENCE_H_
