#ifndef NBDRAID_TOOLS_CRASHTEST_ARRAY_ARRAY_CONFIGURATION_H_
#define NBDRAID_TOOLS_CRASHTEST_ARRAY_ARRAY_CONFIGURATION_H_

#include <cstdint>
#include <string>

#include "io/random_source.h"
#include "raid/format/superblock.h"
#include "raid/state/settings.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::crashtest {

// What is fixed about an array when it is created. Most are tiny, so that
// requests collide and a cut is cheap to check.
struct ArrayConfiguration {
  static ArrayConfiguration Draw(io::RandomSource& random);

  // The same geometry on blank disks, with no spare, bitmap or first resync.
  ArrayConfiguration Sound(bool journal) const;

  bool plain() const { return geometry.level == raid::Level::kPlain; }
  bool wide() const { return geometry.members > 16; }
  uint64_t sectors() const { return geometry.array_bytes() / io::kSectorSize; }
  uint64_t stripe_sectors() const {
    return geometry.stripe_pages() * raid::kSectorsPerPage;
  }
  // With room for metadata.
  uint64_t member_device_bytes() const;
  std::string ToString() const;

  raid::Geometry geometry;
  raid::Metadata metadata = raid::Metadata::k12;
  uint32_t block_size = io::kSectorSize;
  int journals = 1;
  uint64_t journal_bytes = 0;
  int spares = 0;
  bool bitmap = false;
  bool assume_clean = true;
  bool used_disks = false;  // They start full of junk.
};

raid::Settings DrawSettings(io::RandomSource& random, bool may_write_back);
std::string ToString(const raid::Settings& settings);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_ARRAY_ARRAY_CONFIGURATION_H_
