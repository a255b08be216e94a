#include "tools/crashtest/simulation/coverage.h"

#include <algorithm>

#include "absl/strings/str_format.h"

namespace nbdraid::crashtest {
namespace {

struct Meaning {
  Event event;
  const char* text;
};

constexpr std::array<Meaning, static_cast<size_t>(Event::kCount)> kMeanings{{
    {Event::kCut, "cuts"},
    {Event::kPowerCut, "cuts of the power"},
    {Event::kKill, "cuts of the process alone"},
    {Event::kLostWrites, "cuts that dropped or tore unflushed writes"},
    {Event::kPowerCutAfterKill, "power cuts that followed a kill"},
    {Event::kRaid4, "cuts of RAID 4"},
    {Event::kRaid5, "cuts of RAID 5"},
    {Event::kRaid6, "cuts of RAID 6"},
    {Event::kWriteThrough, "cuts in write-through"},
    {Event::kWriteBack, "cuts in write-back"},
    {Event::kInRecovery, "cuts inside assembly"},
    {Event::kInStop, "cuts inside stop"},
    {Event::kInModeSwitch, "cuts around a change of mode or limits"},
    {Event::kTornRecord, "cuts that left a torn record"},
    {Event::kDataOnlyRows, "cuts that left data-only rows"},
    {Event::kWholeChecked, "full reads with no member lost"},
    {Event::kOneLostChecked, "full reads with one member lost"},
    {Event::kTwoLostChecked, "full reads with two members lost"},
    {Event::kParityChecked, "parity checks"},
    {Event::kInCreate, "cuts inside create"},
    {Event::kInRepeatedRecovery,
     "cuts inside assembly, twice or more in a row"},
    {Event::kInReplay, "cuts inside replay"},
    {Event::kInReclaim, "cuts while the log's tail moved"},
    {Event::kWrappedLog, "cuts that left a log across the ring's end"},
    {Event::kLongLog, "cuts that left the log a quarter full or more"},
    {Event::kLogOnlyPages, "cuts with more dirty than memory holds"},
    {Event::kSmallestCache, "cuts with the smallest stripe cache"},
    {Event::kDegraded, "cuts of a degraded array"},
    {Event::kNoJournal, "cuts with no journal"},
    {Event::kBitmap, "cuts with a bitmap"},
    {Event::kMirroredJournal, "cuts with a mirrored journal"},
    {Event::kPlainVolume, "cuts of a plain volume"},
    {Event::kWide, "cuts of an array of 17 to 64 members"},
    {Event::kCached, "cuts with a read cache"},
    {Event::kInZero, "cuts inside a trim or zero"},
    {Event::kInLargeZero, "cuts inside a trim or zero of over 4 MiB"},
    {Event::kInResync, "cuts inside a resync"},
    {Event::kInRebuild, "cuts inside a rebuild"},
    {Event::kInMemberFault, "cuts around a member's error or death"},
    {Event::kInTooManyFaults, "cuts around more deaths than the level allows"},
    {Event::kInFailAndRemove, "cuts around --fail and --remove"},
    {Event::kInAdd, "cuts around --add"},
    {Event::kInReAdd, "cuts around --re-add"},
    {Event::kInReplace, "cuts around --replace"},
    {Event::kInCheck, "cuts around a check"},
    {Event::kInRepair, "cuts around a repair"},
    {Event::kInBadSector, "cuts around a bad sector"},
    {Event::kInBadSectorRebuild, "cuts around a bad sector in a rebuild"},
    {Event::kInNoSpace, "cuts around a full file system"},
    {Event::kInJournalFault, "cuts around a journal's error or death"},
    {Event::kInAddJournal, "cuts around --add-journal"},
    {Event::kInRemoveJournal, "cuts around a journal's removal"},
    {Event::kInReadOnlySwitch, "cuts around --readonly and --readwrite"},
    {Event::kInCacheChange, "cuts around a read cache's change or failure"},
    {Event::kInSave, "cuts around the saving of settings"},
    {Event::kInStreamStart, "cuts around a trim and a stream into it"},
    {Event::kInStream, "cuts with stripes passing the log by"},
    {Event::kInOverwrite, "cuts with stream_bypass=always at work"},
    {Event::kInEarlyLoss, "cuts around a loss that a half-done rebuild covers"},
    {Event::kInBlanking, "cuts with free space left to zero after that"},
    {Event::kReadOnlyChecked, "full reads of a read-only assembly"},
    {Event::kLostJournalChecked, "full reads with the journal lost"},
    {Event::kLostMirrorChecked, "full reads with one of two journals lost"},
    {Event::kStaleDeviceOffered,
     "assemblies offered a failed or removed device"},
    {Event::kForced, "assemblies rightly refused, and then forced"},
    {Event::kSweptCut, "short scripts cut at the Nth I/O, for every N"},
    {Event::kSweptFault, "short scripts whose Nth I/O failed, for every N"},
    {Event::kErrorsInDrain, "spells of read errors in a drain"},
    {Event::kErrorsInReplay, "spells of read errors in a replay"},
    {Event::kErrorsInRebuild, "spells of read errors in a rebuild"},
    {Event::kErrorsInResync, "spells of read errors in a resync"},
    {Event::kErrorsInScrub, "spells of read errors in a check or repair"},
    {Event::kSectorErrors, "spells of read errors in one sector"},
    {Event::kRangeErrors, "spells of read errors in a range"},
    {Event::kDeviceErrors, "spells of read errors on a whole device"},
    {Event::kJournalErrors, "spells of read errors on a journal"},
    {Event::kLongErrors, "spells of read errors of over 15 s"},
    {Event::kErrorsBeyondParity,
     "spells of read errors that parity cannot cover"},
    {Event::kLastingErrors, "spells so long that a writer may cost rows"},
    {Event::kBadSectors, "times that several disks had bad sectors"},
    {Event::kManyBadSectors, "times that a disk had more than max_read_errors"},
    {Event::kBadSectorsInResync,
     "times that a RAID 6 resynced over bad sectors"},
    {Event::kMemberReturned, "members that dropped out and were re-added"},
    {Event::kReturnedTogether,
     "times that too many members dropped, and returned"},
    {Event::kReturnedInTurn, "of those, times that some had dropped earlier"},
    {Event::kJournalReturned, "journals that dropped out and returned"},
    {Event::kOnlyCopyReturned,
     "of those, journals with the only copy of some data"},
    {Event::kLateAtAssembly, "assemblies that a device was late for"},
    {Event::kLateWrite, "disks on which writes landed after they had failed"},
    {Event::kCopyInPlace, "old copies offered in place of a device"},
    {Event::kCopyBeside, "old copies offered beside a device"},
    {Event::kCopyReAdded, "old copies offered to --re-add"},
    {Event::kAliasAssembled, "assemblies offered one disk twice"},
    {Event::kAliasAdded, "live devices offered again under another name"},
    {Event::kHalves, "assemblies of halves that were written apart"},
    {Event::kStrangerOffered, "assemblies offered another array's disk"},
    {Event::kStrangerAdded, "disks added that were another array's"},
    {Event::kCreatedOver, "arrays created over one with the same UUID"},
    {Event::kInnerSuperblock, "md superblocks written by a client"},
    {Event::kLogUnreadable,
     "assemblies with log sectors unreadable for a while"},
    {Event::kLogBadSector, "assemblies with a bad sector in the log"},
    {Event::kRotOverwritten, "repairs after a client overwrote a rotten block"},
    {Event::kRotMended, "repairs that had to mend a rotten block"},
    {Event::kInRestore, "cuts in the first boots after such trouble"},
    {Event::kRecovered, "times that all data and redundancy were had again"},
}};
static_assert(std::ranges::is_sorted(kMeanings, {}, &Meaning::event));

}  // namespace

std::string Coverage::Table(Event end) const {
  std::string table;
  for (size_t i = 0; i < static_cast<size_t>(end); ++i) {
    absl::StrAppendFormat(&table, "%10d  %s\n", counts_[i], kMeanings[i].text);
  }
  return table;
}

std::vector<std::string> Coverage::Holes(Event end) const {
  std::vector<std::string> holes;
  for (size_t i = 0; i < static_cast<size_t>(end); ++i) {
    if (counts_[i] == 0) holes.emplace_back(kMeanings[i].text);
  }
  return holes;
}

}  // namespace nbdraid::crashtest
