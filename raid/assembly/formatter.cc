#include "raid/assembly/formatter.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/block_device.h"
#include "io/buffer.h"
#include "io/status_macros.h"
#include "raid/format/device.h"
#include "raid/format/placement.h"
#include "raid/format/superblock.h"
#include "raid/format/undo_log.h"
#include "raid/state/array_device.h"
#include "raid/stripe/byte_range.h"
#include "raid/stripe/plan.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::kSectorSize;
using io::Task;

// Erases what the devices were, and saves all that will be written on.
Task<absl::Status> ClearWay(const CreateOptions& options,
                            const CreatePlan& plan, uint64_t bitmap_bytes,
                            UndoLog& undo) {
  for (const DevicePtr& device : DevicesOf(options)) {
    for (const ByteRange range : plan.devices.at(device.get()).to_erase)
      CO_RETURN_IF_ERROR(co_await undo.Erase(*device, range));
  }
  for (const DevicePtr& device : DevicesOf(options)) {
    const Superblock& placed = plan.devices.at(device.get()).placed;
    const bool journal = std::ranges::count(options.journals, device) > 0;
    for (const ByteRange place :
         RowMapPlaces(placed, device->info(), bitmap_bytes)) {
      if (plan.all_free && !journal)
        (co_await undo.Save(*device, {place.offset, kPageSize})).IgnoreError();
    }
    for (const ByteRange range :
         {BadBlockArea(placed),
          BitmapArea(placed, bitmap_bytes, device->info()),
          ByteRange{placed.data_offset * kSectorSize, journal ? kPageSize : 0},
          ByteRange{placed.super_offset * kSectorSize, kPageSize}}) {
      // What cannot be read is lost already, and writing may mend it.
      if (range.length > 0) (co_await undo.Save(*device, range)).IgnoreError();
    }
  }
  co_return absl::OkStatus();
}

// Blank devices have no UUID to compare beforehand, so each is marked with its
// own. That is done one at a time, since two writes to one place may both fail.
Task<absl::Status> CheckDistinct(const std::vector<ArrayDevicePtr>& devices) {
  const io::Buffer page = io::Buffer::Zeroed(kPageSize);
  for (const ArrayDevicePtr& one : devices) {
    std::memcpy(page.data(), one->superblock.device_uuid.data(), sizeof(Uuid));
    CO_RETURN_IF_ERROR(About(
        *one, co_await one->Write(one->superblock.super_offset * kSectorSize,
                                  page.bytes(), io::Durability::kDurable)));
  }
  for (const ArrayDevicePtr& one : devices) {
    CO_RETURN_IF_ERROR(About(
        *one, co_await one->Read(one->superblock.super_offset * kSectorSize,
                                 page.bytes())));
    Uuid found{};
    std::memcpy(found.data(), page.data(), found.size());
    if (found == one->superblock.device_uuid) continue;
    for (const ArrayDevicePtr& other : devices) {
      if (found != other->superblock.device_uuid) continue;
      co_return absl::InvalidArgumentError(
          absl::StrCat(one->name(), " is given twice, also as ", other->name(),
                       "; name each device once"));
    }
    co_return About(
        *one, absl::DataLossError("it does not keep what is written to it"));
  }
  co_return absl::OkStatus();
}

}  // namespace

Task<absl::Status> Formatter::Format(const CreateOptions& options,
                                     const CreatePlan& plan) {
  UndoLog undo;
  absl::Status status =
      co_await ClearWay(options, plan, metadata_.bitmap_bytes(), undo);
  if (status.ok())
    status = co_await WriteArray(options, {.end = Row(plan.geometry.rows)});
  if (!status.ok()) co_await undo.Restore();
  co_return status;
}

Task<absl::Status> Formatter::WriteArray(const CreateOptions& options,
                                         RowRange rows) {
  if (co_await AllZeros(rows)) {
    marks_.NoteVerified(rows);
  } else if (!options.assume_clean && table_.redundancy() > 0) {
    intent_.SetAllBits();
    marks_.AddUnsynced(Row(0), Trust::kUsable, metadata_.bitmap().get());
  }
  CO_RETURN_IF_ERROR(co_await CheckDistinct(table_.devices()));
  // What was found on the members, such as their holes, must be durable too.
  absl::Status status = co_await recorder_.Flush();
  if (status.ok() && !options.journals.empty()) {
    // A journal's superblock points to a record.
    journal_.OpenEmpty();
    status = co_await journal_.log()->writer.StartNew();
  }
  if (status.ok()) status = co_await metadata_.Record();
  if (status.ok()) status = co_await recorder_.FlushAndSave();
  CO_RETURN_IF_ERROR(FirstFailure());
  co_return status;
}

// The parity of zeros is zeros, so new sparse files need no resync.
Task<bool> Formatter::AllZeros(RowRange rows) {
  while (!rows.empty()) {
    const RowExtent found = co_await zeros_.Describe(rows);
    if (!found.zero) co_return false;
    rows.begin = found.end;
  }
  co_return true;
}

absl::Status Formatter::FirstFailure() const {
  for (const ArrayDevicePtr& device : table_.devices()) {
    const std::string& failure = device->state.failure;
    if (!failure.empty())
      return About(*device, absl::UnavailableError(failure));
  }
  return absl::OkStatus();
}

}  // namespace nbdraid::raid
