#include "io/system/signals.h"

#include <poll.h>
#include <sys/signalfd.h>

#include <cerrno>
#include <csignal>
#include <utility>

namespace nbdraid::io {

absl::StatusOr<std::unique_ptr<Signals>> Signals::Catch(
    SystemLoop& loop, std::initializer_list<int> numbers) {
  sigset_t set;
  sigemptyset(&set);
  for (const int number : numbers) sigaddset(&set, number);
  UniqueFd fd(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!fd.valid()) return absl::ErrnoToStatus(errno, "cannot catch signals");
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  return std::unique_ptr<Signals>(new Signals(loop, std::move(fd)));
}

Task<std::optional<int>> Signals::Next() {
  while (!closed_) {
    signalfd_siginfo signal{};
    if (read(fd_.get(), &signal, sizeof(signal)) == sizeof(signal)) {
      co_return static_cast<int>(signal.ssi_signo);
    }
    co_await watch_.Wait(POLLIN);
  }
  co_return std::nullopt;
}

void Signals::Close() {
  closed_ = true;
  watch_.Interrupt();
}

}  // namespace nbdraid::io
