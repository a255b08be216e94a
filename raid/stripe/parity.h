#ifndef NBDRAID_RAID_STRIPE_PARITY_H_
#define NBDRAID_RAID_STRIPE_PARITY_H_

#include <optional>
#include <span>

#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

// The arithmetic of one row, on ISA-L. A row's pages are indexed by slot. An
// output page is allocated if it is empty, and written in place otherwise.

// Computes the parity in `outputs` from the data in `pages`.
void ComputeParity(const StripeRoles& roles, std::span<const Page> pages,
                   std::span<Page> outputs);

// Computes the parity in `after` from that in `before`, and from both versions
// of the `changed` data.
void UpdateParity(const StripeRoles& roles, SlotSet changed,
                  std::span<const Page> before, std::span<Page> after);

// Computes all data, and the `needed` parity, that is not in `known`, which
// must have as many pages as the row has data.
void Recover(const StripeRoles& roles, SlotSet known, SlotSet needed,
             std::span<Page> pages);

// The slots of `parity` whose page in `pages` differs from that in `computed`.
SlotSet Mismatches(SlotSet parity, std::span<const Page> pages,
                   std::span<const Page> computed);

// The one data slot of a RAID 6 row that would explain why both P and Q in
// `pages` differ from those in `computed`, if there is one.
std::optional<int> FindWrongData(const StripeRoles& roles,
                                 std::span<const Page> pages,
                                 std::span<const Page> computed);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_PARITY_H_
