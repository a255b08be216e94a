#ifndef NBDRAID_CONTROL_MD_WORDS_H_
#define NBDRAID_CONTROL_MD_WORDS_H_

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "raid/array_status.h"
#include "raid/state/settings.h"

namespace nbdraid::control {

// md's names for an array's states, which attributes and reports share. Each
// list is in the order of its enum.
inline constexpr std::array<absl::string_view, 2> kJournalModes = {
    "write-through", "write-back"};
inline constexpr std::array<absl::string_view, 3> kStreamBypasses = {
    "off", "free", "always"};
inline constexpr std::array<absl::string_view, 7> kSyncActions = {
    "idle", "frozen", "resync", "recover", "check", "repair", "mend"};
inline constexpr std::array<absl::string_view, 5> kConsistencyPolicies = {
    "none", "resync", "bitmap", "journal", "ppl"};

inline std::string JournalModeName(raid::JournalMode mode) {
  return std::string(kJournalModes[static_cast<size_t>(mode)]);
}
inline std::string SyncActionName(raid::SyncAction action) {
  return std::string(kSyncActions[static_cast<size_t>(action)]);
}
inline std::string PolicyName(raid::ConsistencyPolicy policy) {
  return std::string(kConsistencyPolicies[static_cast<size_t>(policy)]);
}

inline bool IsSyncing(const raid::SyncStatus& sync) {
  return sync.action != raid::SyncAction::kIdle &&
         sync.action != raid::SyncAction::kFrozen;
}

inline uint64_t TotalBytes(const std::vector<raid::ByteRange>& ranges) {
  uint64_t bytes = 0;
  for (const raid::ByteRange& range : ranges) bytes += range.length;
  return bytes;
}

inline uint64_t LostBytes(const raid::ArrayStatus& array) {
  return TotalBytes(array.journal.lost) + TotalBytes(array.unreadable);
}

// From 0 to 1.
inline double SyncFraction(const raid::SyncStatus& sync) {
  if (!IsSyncing(sync)) return 1;
  if (sync.total_sectors == 0) return 0;
  return static_cast<double>(sync.done_sectors) /
         static_cast<double>(sync.total_sectors);
}

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_MD_WORDS_H_
