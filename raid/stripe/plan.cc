#include "raid/stripe/plan.h"

#include "glog/logging.h"

namespace nbdraid::raid {
namespace {

// How to have the present content of `needed` in memory.
RowPlan Gather(const StripeRoles& roles, const RowFacts& facts, SlotSet needed,
               Method method) {
  const SlotSet lost = facts.unreadable - facts.known;
  if ((needed & lost).empty())
    return {.method = method, .read = needed - facts.known};

  const int lost_data = (roles.data & lost).size();
  const bool confirm = lost_data > 0 && facts.trust == Trust::kSuspect;
  if (lost_data + (confirm ? 1 : 0) > (roles.parity() - lost).size())
    return {.method = Method::kImpossible};
  SlotSet sources = ((roles.data | needed) - lost) | facts.known;
  if (confirm) sources |= roles.parity();
  for (const int parity : {roles.p, roles.q}) {
    if (sources.size() < roles.data.size() && !lost.contains(parity))
      sources.insert(parity);
  }
  return {.method = method,
          .read = sources - facts.known,
          .recover = true,
          .confirm = confirm};
}

}  // namespace

RowPlan PlanRow(const StripeRoles& roles, const RowFacts& facts) {
  CHECK(facts.wanted.empty() || facts.fresh.empty());
  CHECK((facts.fresh - roles.data).empty())
      << "parity is computed, never given";
  if (facts.fresh.empty())
    return Gather(roles, facts, facts.wanted, Method::kRead);
  if (facts.fresh == roles.data) return {.method = Method::kFullStripe};

  const RowPlan reconstruct =
      Gather(roles, facts, roles.data - facts.fresh, Method::kReconstructWrite);
  // Updating parity that is wrong would keep it wrong.
  if (facts.trust != Trust::kInSync) return reconstruct;
  const RowPlan modify = Gather(roles, facts, facts.fresh | roles.parity(),
                                Method::kReadModifyWrite);
  if (modify.method == Method::kImpossible) return reconstruct;
  if (reconstruct.method == Method::kImpossible) return modify;
  // On a tie, reconstructing leaves all of the row's data in the cache.
  return modify.read.size() < reconstruct.read.size() ? modify : reconstruct;
}

}  // namespace nbdraid::raid
