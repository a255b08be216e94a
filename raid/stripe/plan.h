#ifndef NBDRAID_RAID_STRIPE_PLAN_H_
#define NBDRAID_RAID_STRIPE_PLAN_H_

#include <cstdint>

#include "raid/stripe/geometry.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// How far a row's parity can be believed. The values are stored.
enum class Trust : uint8_t {
  kInSync,
  // Not resynced yet, but it may stand in for lost data: the row is as good as
  // unwritten if it is wrong, or the user has taken the risk.
  kUsable,
  kSuspect,
};

// What is asked of a row, and what there is to work with.
struct RowFacts {
  SlotSet wanted;  // Pages whose present content is asked for.
  SlotSet fresh;   // Data pages with new content, which needs parity.
  SlotSet known;   // Pages whose present content is in memory.
  SlotSet unreadable;
  Trust trust = Trust::kInSync;
};

enum class Method : uint8_t {
  kRead,  // Nothing is fresh.
  kFullStripe,
  kReconstructWrite,
  kReadModifyWrite,
  kImpossible,
};

struct RowPlan {
  Method method = Method::kRead;
  SlotSet read;
  bool recover = false;  // After the reads, compute the rest of the row.
  bool confirm = false;  // What that gives counts only if P and Q both fit it.
};

// The way that reads least. Degraded reads, writes, rebuild and scrub all
// follow from it. A row is either read or written: `wanted` or `fresh` is
// empty.
RowPlan PlanRow(const StripeRoles& roles, const RowFacts& facts);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_PLAN_H_
