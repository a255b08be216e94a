#include "tools/daemon/report.h"

#include <algorithm>
#include <array>

#include "absl/strings/str_cat.h"
#include "control/md_words.h"
#include "tools/output/text.h"

namespace nbdraid::tools {

using raid::DeviceRole;
using raid::SyncAction;

DeviceCounts CountDevices(const raid::ArrayStatus& array) {
  DeviceCounts counts;
  for (const raid::DeviceStatus& device : array.devices) {
    ++(device.role == DeviceRole::kFaulty ? counts.failed : counts.working);
    if (device.role == DeviceRole::kActive) {
      ++counts.active;
    } else if (device.role != DeviceRole::kFaulty &&
               device.role != DeviceRole::kJournal) {
      ++counts.spare;
    }
  }
  return counts;
}

std::string StateWords(const raid::ArrayStatus& array) {
  std::string words = array.clean ? "clean" : "active";
  if (array.failed) {
    words += ", FAILED";
  } else if (array.degraded > 0) {
    words += ", degraded";
  }
  if (array.sync.action == SyncAction::kRecover) {
    words += ", recovering";
  } else if (array.sync.action == SyncAction::kCheck) {
    words += ", checking";
  } else if (control::IsSyncing(array.sync)) {
    words += ", resyncing";
  } else if (array.sync.resync_pending) {
    words += ", resyncing (PENDING)";
  }
  if (array.journal.failed) words += ", journal failed";
  if (array.journal.halted) words += ", HALTED";
  if (array.journal.mirror_lost) words += ", journal degraded";
  if (array.bad_rows > 0) words += ", bad blocks";
  if (control::LostBytes(array) > 0 && !array.journal.halted)
    words += ", data lost";
  if (array.read_only) words += ", read-only";
  return words;
}

std::string RoleWords(DeviceRole role) {
  constexpr std::array kWords = {"active sync",      "spare rebuilding",
                                 "spare rebuilding", "spare",
                                 "journal",          "faulty"};
  return kWords[static_cast<size_t>(role)];
}

bool HoldsSlot(const raid::DeviceStatus& device) {
  return device.slot && device.role != DeviceRole::kFaulty;
}

uint32_t SectorBytes(const Served& served) {
  const raid::ArrayStatus array = served.stack.array().Status();
  uint32_t bytes = io::kSectorSize;
  for (const raid::DeviceStatus& device : array.devices) {
    // A plain volume is also used without its journal.
    if (!IsPlain(array) || device.slot)
      bytes = std::max(bytes, served.opener.SectorBytes(device.name));
  }
  return bytes;
}

bool IsPlain(const raid::ArrayStatus& array) {
  return array.geometry.level == raid::Level::kPlain;
}

std::string StartedLine(const control::Snapshot& now,
                        const std::string& socket) {
  const raid::ArrayStatus& array = now.array;
  std::string line = absl::StrCat(now.name, " has been started");
  if (!IsPlain(array)) {
    const DeviceCounts counts = CountDevices(array);
    absl::StrAppend(&line, " with ", counts.active,
                    counts.active == 1 ? " drive" : " drives");
    if (array.degraded > 0)
      absl::StrAppend(&line, " (out of ", array.geometry.members, ")");
    if (counts.spare > 0) {
      absl::StrAppend(&line, " and ", counts.spare,
                      counts.spare == 1 ? " spare" : " spares");
    }
  }
  if (array.journal.size_bytes > 0)
    line += IsPlain(array) ? " with a journal" : " and a journal";
  return absl::StrCat(line, array.read_only ? ", read-only" : "", ": ",
                      BinarySize(array.geometry.array_bytes()), " on ", socket);
}

}  // namespace nbdraid::tools
