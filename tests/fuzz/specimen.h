#ifndef NBDRAID_TESTS_FUZZ_SPECIMEN_H_
#define NBDRAID_TESTS_FUZZ_SPECIMEN_H_

#include <cstdint>
#include <vector>

#include "io/simulated_disk.h"
#include "raid/format/superblock.h"
#include "raid/start.h"

namespace nbdraid::fuzz {

// A small array that was cut off under load. It can be copied.
struct Specimen {
  enum class Kind : uint8_t {
    kRaid5Journal,
    kRaid6Journal,
    kRaid5Bitmap,
    kRaid6Bitmap
  };
  static const Specimen& Get(Kind kind);

  std::vector<io::SimulatedDisk> disks;  // A journal is last.
  std::vector<raid::Superblock> superblocks;
  raid::JournalReport log;
};

}  // namespace nbdraid::fuzz

#endif  // NBDRAID_TESTS_FUZZ_SPECIMEN_H_
