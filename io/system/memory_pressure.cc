#include "io/system/memory_pressure.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <cerrno>
#include <system_error>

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

}  // namespace

std::vector<std::string> PrepareForMemoryPressure() {
  std::vector<std::string> refusals;
  if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0) {
    refusals.push_back(Refusal("cannot become an I/O flusher"));
  }
  if (!MayLockWithoutLimit()) {
    refusals.emplace_back("cannot lock memory: RLIMIT_MEMLOCK is limited");
  } else if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0) {
    refusals.push_back(Refusal("cannot lock memory"));
  }
  ReserveBuffers(kReserveBytes);
  return refusals;
}

}  // namespace nbdraid::io
