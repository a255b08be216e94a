#include "raid/datapath/parity_maker.h"

#include "glog/logging.h"
#include "raid/stripe/geometry.h"
#include "raid/stripe/page.h"
#include "raid/stripe/parity.h"
#include "raid/stripe/plan.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

bool AllHoles(const BatchRow& row) {
  for (const int slot : row.roles.data) {
    if (!row.after[slot].is_hole()) return false;
  }
  return true;
}

}  // namespace

bool ParityMaker::AddParity(BatchRow& row, bool last_resort) {
  const SlotSet fresh = row.facts.fresh;
  switch (row.plan.method) {
    case Method::kRead:
      return true;
    case Method::kImpossible:
      if (!MayGoWithoutParity(row, last_resort) ||
          !table_.DisownParity(row.row))
        return false;
      row.write = fresh;
      return true;
    case Method::kReadModifyWrite:
      ++counters_.read_modify_write_rows;
      CHECK(row.facts.trust == Trust::kInSync)
          << "parity that may be wrong is updated";
      CHECK(((fresh | row.roles.parity()) - row.facts.known).empty());
      UpdateParity(row.roles, fresh, row.before, row.after);
      marks_.NoteParityUpdated(row.row);
      break;
    case Method::kFullStripe:
    case Method::kReconstructWrite:
      ++(fresh == row.roles.data ? counters_.full_stripe_rows
                                 : counters_.reconstruct_write_rows);
      CHECK((row.roles.data - fresh - row.facts.known).empty());
      for (const int slot : row.roles.data - fresh)
        row.after[slot] = row.before[slot];
      if (AllHoles(row)) {
        for (const int slot : row.roles.parity())
          row.after[slot] = Page::Hole();
      } else {
        ComputeParity(row.roles, row.after, row.after);
      }
      break;
  }
  row.write = fresh | row.roles.parity();
  return true;
}

bool ParityMaker::MayGoWithoutParity(const BatchRow& row,
                                     bool last_resort) const {
  if (row.facts.trust == Trust::kSuspect) return false;
  // A read error may pass, and then the old parity is the only copy of
  // something. Data for a missing member has nowhere to go but the parity. In
  // the end either costs its block, or it would keep the log from ever moving
  // on.
  if (!row.read_errors.empty())
    return last_resort && errors_.MayGiveUp(row, true);
  return last_resort || (row.facts.fresh & table_.Missing(row.row)).empty();
}

void ParityMaker::NoteWritten(const BatchRow& row) {
  if (row.plan.method != Method::kImpossible &&
      row.plan.method != Method::kReadModifyWrite)
    marks_.NoteVerified(Only(row.row));
}

}  // namespace nbdraid::raid
