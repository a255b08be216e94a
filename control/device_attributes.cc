#include <array>

#include "absl/strings/str_cat.h"
#include "control/rows.h"
#include "control/sections.h"

namespace nbdraid::control {
namespace {

using raid::DeviceRole;

constexpr std::array<absl::string_view, 3> kWritableStates = {
    "faulty", "remove", "want_replacement"};

io::Task<absl::Status> SetState(Target target, const std::string& text) {
  switch (*ParseChoice(text, kWritableStates)) {
    case 0:
      return target.array.Fail(target.device);
    case 1:
      return target.array.Remove(target.device);
    default:
      return target.array.Replace(target.device, std::nullopt);
  }
}

std::string ShowSlot(const View& view) {
  const raid::DeviceStatus& device = *view.device;
  if (device.role == DeviceRole::kJournal) return "journal";
  if (device.role == DeviceRole::kFaulty || !device.slot) return "none";
  return absl::StrCat(*device.slot);
}

std::string ShowState(const View& view) {
  const raid::DeviceStatus& device = *view.device;
  switch (device.role) {
    case DeviceRole::kActive:
      return device.wants_replacement ? "in_sync,want_replacement" : "in_sync";
    case DeviceRole::kRebuilding:
    case DeviceRole::kSpare:
      return "spare";
    case DeviceRole::kReplacement:
      return "spare,replacement";
    case DeviceRole::kJournal:
      return "journal";
    case DeviceRole::kFaulty:
      break;
  }
  return "faulty";
}

}  // namespace

Attributes DeviceAttributes() {
  return {
      {.path = "md/dev-*/state",
       .help = "`in_sync`, `spare`, `journal` or `faulty`, and after a comma "
               "`want_replacement` or `replacement`. Write `faulty`, `remove` "
               "or `want_replacement`.",
       .show = ShowState,
       .tune = OneOf(kWritableStates),
       .act = SetState,
       .metric = Metric{.name = "device_faulty",
                        .value =
                            [](const View& v) {
                              return v.device->role == DeviceRole::kFaulty;
                            }}},
      Text("md/dev-*/slot", "The device's slot, `journal` or `none`.",
           ShowSlot),
      Number(
          "md/dev-*/errors", "Read errors on the device.",
          [](const View& v) { return v.device->read_errors; },
          "device_read_errors_total"),
      Text("md/dev-*/path", "The device's path or URI.",
           [](const View& v) { return v.device->name; }),
      Text("md/dev-*/failure", "Why the device is faulty.",
           [](const View& v) { return v.device->failure; }),
      Text("md/dev-*/bad_blocks",
           "A line for each range that holds no valid data: its start in the "
           "data area and its length, in sectors.",
           [](const View& v) {
             return ShowRanges(v.device->bad_blocks, io::kSectorSize);
           }),
      Number(
          "md/dev-*/mended",
          "4 KiB blocks that a RAID 6 repair found wrong on the device, and "
          "rewrote.",
          [](const View& v) { return v.device->blocks_mended; },
          "device_mended_blocks_total"),
      Number(
          "md/dev-*/suspected",
          "4 KiB blocks that a RAID 6 check or repair blamed on the device, "
          "and left as they were.",
          [](const View& v) { return v.device->blocks_suspected; },
          "device_suspected_blocks_total"),
      Number(
          "md/dev-*/reads", "Read requests to the device.",
          [](const View& v) { return v.device->traffic.reads; },
          "device_reads_total"),
      Number(
          "md/dev-*/bytes_read", "Bytes read from the device.",
          [](const View& v) { return v.device->traffic.bytes_read; },
          "device_read_bytes_total"),
      Number(
          "md/dev-*/writes", "Write requests to the device.",
          [](const View& v) { return v.device->traffic.writes; },
          "device_writes_total"),
      Number(
          "md/dev-*/bytes_written", "Bytes written to the device.",
          [](const View& v) { return v.device->traffic.bytes_written; },
          "device_written_bytes_total"),
      Number(
          "md/dev-*/flushes",
          "Flushes of the device. A FUA write counts as one.",
          [](const View& v) { return v.device->traffic.flushes; },
          "device_flushes_total"),
      Number(
          "md/dev-*/failed_requests", "Requests to the device that failed.",
          [](const View& v) { return v.device->traffic.failed_requests; },
          "device_failed_requests_total"),
  };
}

}  // namespace nbdraid::control
