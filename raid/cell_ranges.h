#ifndef NBDRAID_RAID_CELL_RANGES_H_
#define NBDRAID_RAID_CELL_RANGES_H_

#include <vector>

#include "raid/array_status.h"
#include "raid/geometry.h"

namespace nbdraid::raid {

// Where these cells of data are in the array, in rising order.
std::vector<ByteRange> RangesOf(const Geometry& geometry,
                                const std::vector<Cell>& cells);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_CELL_RANGES_H_
