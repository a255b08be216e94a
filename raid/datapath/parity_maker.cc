#include "raid/datapath/parity_maker.h"

#include <cstdint>

#include "glog/logging.h"
#include "io/buffer.h"
#include "raid/state/torn_rows.h"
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

// It may run on another thread, so it neither allocates nor shares pages.
void Compute(BatchRow& row) {
  if (row.roles.p < 0 || !row.write.contains(row.roles.p)) return;
  if (row.plan.method == Method::kReadModifyWrite) {
    UpdateParity(row.roles, row.facts.fresh, row.before, row.after);
  } else if (!row.after[row.roles.p].is_hole()) {
    ComputeParity(row.roles, row.after, row.after);
  }
}

}  // namespace

io::Task<bool> ParityMaker::AddParity(RowBatch& batch, bool last_resort,
                                      bool with_checksums) {
  bool all_rows = true;
  uint64_t pages = 0;
  for (BatchRow& row : batch.rows()) {
    all_rows &= Prepare(row, last_resort);
    pages += row.write.size();
  }
  if (with_checksums) batch.checksums.reserve(pages);
  co_await env_.loop.WorkOnBytes(pages * io::kPageSize, [&] {
    for (BatchRow& row : batch.rows()) {
      Compute(row);
      for (const int slot : with_checksums ? row.roles.data : SlotSet())
        batch.checksums.push_back(TornRows::ChecksumOf(row.after[slot]));
    }
  });
  co_return all_rows;
}

bool ParityMaker::Prepare(BatchRow& row, bool last_resort) {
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
      marks_.NoteParityUpdated(row.row);
      break;
    case Method::kFullStripe:
    case Method::kReconstructWrite:
      ++(fresh == row.roles.data ? counters_.full_stripe_rows
                                 : counters_.reconstruct_write_rows);
      CHECK((row.roles.data - fresh - row.facts.known).empty());
      for (const int slot : row.roles.data - fresh)
        row.after[slot] = row.before[slot];
      break;
  }
  const bool holes =
      row.plan.method != Method::kReadModifyWrite && AllHoles(row);
  for (const int slot : row.roles.parity())
    row.after[slot] = holes ? Page::Hole() : Page::Allocate();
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
