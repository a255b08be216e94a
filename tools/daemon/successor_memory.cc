#include "tools/daemon/successor_memory.h"

#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <map>
#include <string>

#include "glog/logging.h"
#include "io/buffer.h"

namespace nbdraid::tools {
namespace {

constexpr int64_t kAmpleBytes = 128 * io::kMiB;  // Twice the usual reserve.
constexpr size_t kSmallReserveBytes = 16 * io::kMiB;
constexpr int kLeastMappedBytes = 32 * io::kKiB;

// What is clean now says little, since writers are faster than a start. So all
// that the kernel would let them dirty counts as dirty.
int64_t BytesThatStayClean() {
  std::map<std::string, int64_t> pages;
  std::ifstream file("/proc/vmstat");
  for (std::string name; file >> name;) file >> pages[name];
  return (pages["nr_free_pages"] + pages["nr_active_file"] +
          pages["nr_inactive_file"] -
          std::max(pages["nr_dirty_threshold"],
                   pages["nr_dirty"] + pages["nr_writeback"])) *
         getpagesize();
}

}  // namespace

void EconomizeIfMemoryIsShort() {
  if (BytesThatStayClean() > kAmpleBytes) return;
  LOG(INFO) << "memory is short, so fewer buffers are set aside";
  io::ReserveBuffers(kSmallReserveBytes);
  // Aligned buffers in the heap fragment it to several times their size.
  mallopt(M_MMAP_THRESHOLD,
          kLeastMappedBytes);  // NOLINT(concurrency-mt-unsafe)
}

}  // namespace nbdraid::tools
