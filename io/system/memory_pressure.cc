#include "io/system/memory_pressure.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/buffer.h"

namespace nbdraid::io {
namespace {

constexpr size_t kReserveBytes = 64 * kMiB;

// Under a limit, locking future memory would turn into failed allocations.
bool MayLockWithoutLimit() {
  const rlimit unlimited{.rlim_cur = RLIM_INFINITY, .rlim_max = RLIM_INFINITY};
  if (setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0) return true;
  // A privileged process is exempt, but not one that is root only within a user
  // namespace. Trying tells them apart.
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  const size_t size = limit.rlim_max + kMiB;
  void* const trial = mmap(nullptr, size, PROT_NONE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (trial == MAP_FAILED) return false;
  const bool exempt = mlock2(trial, size, MLOCK_ONFAULT) == 0;
  munmap(trial, size);
  return exempt;
}

std::string Refusal(absl::string_view what) {
  return absl::StrCat(what, ": ", std::generic_category().message(errno));
}

// Whether twice the reserve can be had without writing anything out.
bool CanSpareReserve() {
  std::ifstream file("/proc/meminfo");
  int64_t kib = 0;
  for (std::string line; std::getline(file, line);) {
    std::string name;
    int64_t value = 0;
    std::istringstream(line) >> name >> value;
    if (name == "MemAvailable:") kib += value;
    if (name == "Dirty:" || name == "Writeback:") kib -= value;
  }
  return std::cmp_greater(kib, 2 * kReserveBytes / kKiB);
}

void ReserveWhenSpared() {
  sigset_t all;
  sigset_t ours;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &ours);
  std::thread([] {
    while (!CanSpareReserve()) sleep(1);
    ReserveBuffers(kReserveBytes);
  }).detach();
  pthread_sigmask(SIG_SETMASK, &ours, nullptr);
}

}  // namespace

std::vector<std::string> PrepareForMemoryPressure(bool awaited) {
  std::vector<std::string> refusals;
  if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0) {
    refusals.push_back(Refusal("cannot become an I/O flusher"));
  }
  if (!MayLockWithoutLimit()) {
    refusals.emplace_back("cannot lock memory: RLIMIT_MEMLOCK is limited");
  } else if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0) {
    refusals.push_back(Refusal("cannot lock memory"));
  }
  if (awaited && !CanSpareReserve()) {
    refusals.emplace_back("memory is short, so buffers are set aside later");
    ReserveWhenSpared();
  } else {
    ReserveBuffers(kReserveBytes);
  }
  return refusals;
}

}  // namespace nbdraid::io
