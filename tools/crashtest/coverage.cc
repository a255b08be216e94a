#include "tools/crashtest/coverage.h"

#include "absl/strings/str_format.h"

namespace nbdraid::crashtest {
namespace {

const char* Meaning(Event event) {
  switch (event) {
    case Event::kCut:
      return "cuts";
    case Event::kPowerCut:
      return "cuts of the power";
    case Event::kKill:
      return "cuts of the process alone";
    case Event::kLostWrites:
      return "cuts that dropped or tore unflushed writes";
    case Event::kPowerCutAfterKill:
      return "power cuts that followed a kill";
    case Event::kRaid4:
      return "cuts of RAID 4";
    case Event::kRaid5:
      return "cuts of RAID 5";
    case Event::kRaid6:
      return "cuts of RAID 6";
    case Event::kWriteThrough:
      return "cuts in write-through";
    case Event::kWriteBack:
      return "cuts in write-back";
    case Event::kInRecovery:
      return "cuts inside assembly";
    case Event::kInStop:
      return "cuts inside stop";
    case Event::kInModeSwitch:
      return "cuts around a change of mode or limits";
    case Event::kTornRecord:
      return "cuts that left a torn record";
    case Event::kDataOnlyRows:
      return "cuts that left data-only rows";
    case Event::kWholeChecked:
      return "full reads with no member lost";
    case Event::kOneLostChecked:
      return "full reads with one member lost";
    case Event::kTwoLostChecked:
      return "full reads with two members lost";
    case Event::kParityChecked:
      return "parity checks";
    case Event::kInCreate:
      return "cuts inside create";
    case Event::kInRepeatedRecovery:
      return "cuts inside assembly, twice or more in a row";
    case Event::kInReplay:
      return "cuts inside replay";
    case Event::kInReclaim:
      return "cuts while the log's tail moved";
    case Event::kWrappedLog:
      return "cuts that left a log across the ring's end";
    case Event::kLongLog:
      return "cuts that left the log a quarter full or more";
    case Event::kLogOnlyPages:
      return "cuts with more dirty than memory holds";
    case Event::kSmallestCache:
      return "cuts with the smallest stripe cache";
    case Event::kDegraded:
      return "cuts of a degraded array";
    case Event::kNoJournal:
      return "cuts with no journal";
    case Event::kBitmap:
      return "cuts with a bitmap";
    case Event::kMirroredJournal:
      return "cuts with a mirrored journal";
    case Event::kPlainVolume:
      return "cuts of a plain volume";
    case Event::kCached:
      return "cuts with a read cache";
    case Event::kInZero:
      return "cuts inside a trim or zero";
    case Event::kInLargeZero:
      return "cuts inside a trim or zero of over 4 MiB";
    case Event::kInResync:
      return "cuts inside a resync";
    case Event::kInRebuild:
      return "cuts inside a rebuild";
    case Event::kInMemberFault:
      return "cuts around a member's error or death";
    case Event::kInTooManyFaults:
      return "cuts around more deaths than the level allows";
    case Event::kInFailAndRemove:
      return "cuts around --fail and --remove";
    case Event::kInAdd:
      return "cuts around --add";
    case Event::kInReAdd:
      return "cuts around --re-add";
    case Event::kInReplace:
      return "cuts around --replace";
    case Event::kInCheck:
      return "cuts around a check";
    case Event::kInRepair:
      return "cuts around a repair";
    case Event::kInBadSector:
      return "cuts around a bad sector";
    case Event::kInBadSectorRebuild:
      return "cuts around a bad sector in a rebuild";
    case Event::kInNoSpace:
      return "cuts around a full file system";
    case Event::kInJournalFault:
      return "cuts around a journal's error or death";
    case Event::kInAddJournal:
      return "cuts around --add-journal";
    case Event::kInRemoveJournal:
      return "cuts around a journal's removal";
    case Event::kInReadOnlySwitch:
      return "cuts around --readonly and --readwrite";
    case Event::kInCacheChange:
      return "cuts around a read cache's change or failure";
    case Event::kReadOnlyChecked:
      return "full reads of a read-only assembly";
    case Event::kLostJournalChecked:
      return "full reads with the journal lost";
    case Event::kLostMirrorChecked:
      return "full reads with one of two journals lost";
    case Event::kStaleDeviceOffered:
      return "assemblies offered a failed or removed device";
    case Event::kForced:
      return "assemblies rightly refused, and then forced";
    case Event::kSweptCut:
      return "short scripts cut at the Nth I/O, for every N";
    case Event::kSweptFault:
      return "short scripts whose Nth I/O failed, for every N";
    case Event::kCount:
      break;
  }
  return "";
}

}  // namespace

std::string Coverage::Table(Event end) const {
  std::string table;
  for (size_t i = 0; i < static_cast<size_t>(end); ++i) {
    absl::StrAppendFormat(&table, "%10d  %s\n", counts_[i],
                          Meaning(static_cast<Event>(i)));
  }
  return table;
}

std::vector<std::string> Coverage::Holes(Event end) const {
  std::vector<std::string> holes;
  for (size_t i = 0; i < static_cast<size_t>(end); ++i) {
    if (counts_[i] == 0) holes.emplace_back(Meaning(static_cast<Event>(i)));
  }
  return holes;
}

}  // namespace nbdraid::crashtest
