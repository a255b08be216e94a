#ifndef NBDRAID_RAID_STRIPE_SAMPLE_GEOMETRIES_H_
#define NBDRAID_RAID_STRIPE_SAMPLE_GEOMETRIES_H_

#include <cstdint>
#include <vector>

#include "io/buffer.h"
#include "raid/stripe/geometry.h"

namespace nbdraid::raid {

// For tests: 256 rows, in chunks of one.
inline Geometry SampleGeometry(Level level, uint32_t layout, int members) {
  return {.level = level,
          .layout = layout,
          .members = members,
          .chunk_bytes = io::kPageSize,
          .rows = 256};
}

inline std::vector<Geometry> AllLayouts(int members) {
  std::vector<Geometry> layouts;
  for (const Level level : {Level::kRaid5, Level::kRaid6}) {
    for (uint32_t layout = 0; layout <= 20; ++layout) {
      if (SampleGeometry(level, layout, members).Validate().ok())
        layouts.push_back(SampleGeometry(level, layout, members));
    }
  }
  return layouts;
}

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_SAMPLE_GEOMETRIES_H_
