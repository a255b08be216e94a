#ifndef NBDRAID_TESTS_FUZZ_DAMAGE_H_
#define NBDRAID_TESTS_FUZZ_DAMAGE_H_

#include <fuzzer/FuzzedDataProvider.h>

#include "tests/fuzz/specimen.h"

namespace nbdraid::fuzz {

// Each mostly leaves checksums right, so that the damage gets past them.

// With the lists of bad blocks.
void DamageSuperblocks(FuzzedDataProvider& input, Specimen& specimen);
void DamageBitmaps(FuzzedDataProvider& input, Specimen& specimen);
// Adds records of the input's making.
void DamageLog(FuzzedDataProvider& input, Specimen& specimen);

}  // namespace nbdraid::fuzz

#endif  // NBDRAID_TESTS_FUZZ_DAMAGE_H_
