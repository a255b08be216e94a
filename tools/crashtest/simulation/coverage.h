#ifndef NBDRAID_TOOLS_CRASHTEST_SIMULATION_COVERAGE_H_
#define NBDRAID_TOOLS_CRASHTEST_SIMULATION_COVERAGE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace nbdraid::crashtest {

// What a run can come across. coverage.cc says what each one means.
enum class Event : uint8_t {
  kCut,
  kPowerCut,
  kKill,
  kLostWrites,
  kPowerCutAfterKill,
  kRaid4,
  kRaid5,
  kRaid6,
  kWriteThrough,
  kWriteBack,
  kInRecovery,
  kInStop,
  kInModeSwitch,
  kTornRecord,
  kDataOnlyRows,
  kWholeChecked,
  kOneLostChecked,
  kTwoLostChecked,
  kParityChecked,
  // Only simulated runs go on from here.
  kInCreate,
  kInRepeatedRecovery,
  kInReplay,
  kInReclaim,
  kWrappedLog,
  kLongLog,
  kLogOnlyPages,
  kSmallestCache,
  kDegraded,
  kNoJournal,
  kBitmap,
  kMirroredJournal,
  kPlainVolume,
  kWide,
  kCached,
  kInZero,
  kInLargeZero,
  kInResync,
  kInRebuild,
  kInMemberFault,
  kInTooManyFaults,
  kInFailAndRemove,
  kInAdd,
  kInReAdd,
  kInReplace,
  kInCheck,
  kInRepair,
  kInBadSector,
  kInBadSectorRebuild,
  kInNoSpace,
  kInJournalFault,
  kInAddJournal,
  kInRemoveJournal,
  kInReadOnlySwitch,
  kInCacheChange,
  kInSave,
  kInStreamStart,
  kInStream,
  kInOverwrite,
  kInEarlyLoss,
  kInBlanking,
  kReadOnlyChecked,
  kLostJournalChecked,
  kLostMirrorChecked,
  kStaleDeviceOffered,
  kForced,
  kSweptCut,
  kSweptFault,
  // Scenarios.
  kErrorsInDrain,
  kErrorsInReplay,
  kErrorsInRebuild,
  kErrorsInResync,
  kErrorsInScrub,
  kSectorErrors,
  kRangeErrors,
  kDeviceErrors,
  kJournalErrors,
  kLongErrors,
  kErrorsBeyondParity,
  kLastingErrors,
  kBadSectors,
  kManyBadSectors,
  kBadSectorsInResync,
  kMemberReturned,
  kReturnedTogether,
  kReturnedInTurn,
  kJournalReturned,
  kOnlyCopyReturned,
  kLateAtAssembly,
  kLateWrite,
  kCopyInPlace,
  kCopyBeside,
  kCopyReAdded,
  kAliasAssembled,
  kAliasAdded,
  kHalves,
  kStrangerOffered,
  kStrangerAdded,
  kCreatedOver,
  kInnerSuperblock,
  kLogUnreadable,
  kLogBadSector,
  kRotOverwritten,
  kRotMended,
  kInRestore,
  kRecovered,
  kCount,
};

inline constexpr Event kEndOfRealEvents = Event::kInCreate;

class Coverage {
 public:
  void Count(Event event, bool happened = true) {
    counts_[static_cast<size_t>(event)] += happened ? 1 : 0;
  }
  uint64_t operator[](Event event) const {
    return counts_[static_cast<size_t>(event)];
  }

  // A line for each event before `end`.
  std::string Table(Event end) const;
  // The events before `end` that never happened.
  std::vector<std::string> Holes(Event end) const;

 private:
  std::array<uint64_t, static_cast<size_t>(Event::kCount)> counts_{};
};

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_SIMULATION_COVERAGE_H_
