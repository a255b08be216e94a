#include "raid/datapath/member_writer.h"

#include <cstdint>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "glog/logging.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {

using io::kPageSize;
using io::Task;

Task<absl::Status> MemberWriter::Write(RowBatch& batch) {
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  CO_RETURN_IF_ERROR(co_await WriteTo(table_.Writable(), batch));
  if (pending_.empty() || table_.failed()) co_return absl::OkStatus();
  for (const BatchRow& row : batch.rows()) pending_.Erase(row.row, row.write);
  co_return absl::OkStatus();
}

Task<absl::Status> MemberWriter::WriteTo(std::vector<ArrayDevicePtr> targets,
                                         RowBatch& batch) {
  CO_RETURN_IF_ERROR(table_.Health());
  io::TaskGroup writes(env_.loop);
  for (const ArrayDevicePtr& member : targets) {
    const int slot = member->state.slot;
    const auto kind = [&](const BatchRow& row) {
      if (!row.write.contains(slot)) return 0;
      return row.after[slot].is_hole() ? 1 : 2;
    };
    ForEachRun(batch.rows(), kind, [&](std::span<BatchRow> run) {
      writes.Spawn(run[0].after[slot].is_hole()
                       ? ZeroRun(member, RangeOf(run), true)
                       : WriteRun(member, slot, run));
    });
  }
  co_return co_await Settle(writes);
}

Task<absl::Status> MemberWriter::Zero(std::vector<ArrayDevicePtr> targets,
                                      RowRange rows, bool may_deallocate) {
  CO_RETURN_IF_ERROR(table_.Health());
  io::TaskGroup writes(env_.loop);
  for (const ArrayDevicePtr& member : targets)
    writes.Spawn(ZeroRun(member, rows, may_deallocate));
  co_return co_await Settle(writes);
}

Task<absl::Status> MemberWriter::Flush() {
  const uint64_t flush = windows_.BeginFlush(
      [this](RowRange rows) { return pending_.FirstIn(rows); });
  io::TaskGroup flushes(env_.loop);
  for (const ArrayDevicePtr& member : table_.Writable())
    flushes.Spawn(FlushOrFail(member));
  CO_RETURN_IF_ERROR(co_await Settle(flushes));
  windows_.EndFlush(flush);
  co_return absl::OkStatus();
}

Task<> MemberWriter::FlushOrFail(ArrayDevicePtr device) {
  const absl::Status status = co_await device->Flush();
  if (!status.ok()) table_.Fail(*device, status);
}

Task<absl::Status> MemberWriter::WriteRun(ArrayDevicePtr member, int slot,
                                          std::span<BatchRow> rows) {
  absl::InlinedVector<io::ConstBytes, 4> pieces;
  for (const BatchRow& row : rows) {
    CHECK(row.after[slot]) << "a page is written that nobody has filled";
    io::AppendPiece(pieces, row.after[slot].bytes());
  }
  absl::Status status = co_await member->WriteV(
      member->OffsetOf(rows[0].row), pieces, io::Durability::kVolatile);
  co_return co_await AfterWrite(*member, RangeOf(rows), std::move(status));
}

Task<absl::Status> MemberWriter::ZeroRun(ArrayDevicePtr member, RowRange rows,
                                         bool may_deallocate) {
  absl::Status status = co_await member->Zero(
      member->OffsetOf(rows.begin), rows.size() * kPageSize,
      {.may_deallocate = may_deallocate});
  co_return co_await AfterWrite(*member, rows, std::move(status));
}

Task<absl::Status> MemberWriter::AfterWrite(ArrayDevice& member, RowRange rows,
                                            absl::Status status) {
  if (absl::IsResourceExhausted(status)) co_return About(member, status);
  if (status.ok() && member.bad_blocks.FirstIn(rows) != rows.end) {
    // A block leaves the list only once it is durably good.
    status = co_await member.Flush();
    if (status.ok()) table_.MarkGood(member, rows);
  }
  if (status.ok()) {
    unreadable_.NoteGood(rows, SlotSet::Of(member.state.slot));
  } else {
    table_.Fail(member, status);
  }
  co_return absl::OkStatus();
}

Task<absl::Status> MemberWriter::Settle(io::TaskGroup& requests) {
  const absl::Status status = co_await requests.Join();
  CO_RETURN_IF_ERROR(table_.Health());
  if (metadata_.has_changes()) CO_RETURN_IF_ERROR(co_await metadata_.Record());
  co_return status;
}

}  // namespace nbdraid::raid
