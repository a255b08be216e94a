#include "raid/assembly/device_selection.h"

#include <algorithm>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "io/status_macros.h"
#include "raid/state/device_status.h"
#include "raid/stripe/slot_set.h"

namespace nbdraid::raid {
namespace {

constexpr uint32_t kKnownFeatures = kFeatureBitmap | kFeatureRecoveryOffset |
                                    kFeatureBadBlocks | kFeatureReplacement |
                                    kFeatureRecoveryBitmap | kFeatureJournal |
                                    kPplFeatures | kFeatureMirroredJournal;

absl::Status Refusal(const Candidate& candidate, const std::string& why) {
  return absl::FailedPreconditionError(
      absl::StrCat(candidate.name(), ": ", why));
}

absl::Status CheckFeatures(const Candidate& candidate) {
  const Superblock& superblock = candidate.superblock;
  if (superblock.has(kFeatureVolumeJournal)) {
    return Refusal(
        candidate,
        "it is the journal of a plain volume; use --build with that volume");
  }
  if (superblock.has(kFeatureReshape)) {
    return Refusal(
        candidate,
        "the array is in the middle of a reshape; let Linux finish it first");
  }
  if (const uint32_t unknown = superblock.features & ~kKnownFeatures;
      unknown != 0) {
    return Refusal(candidate,
                   absl::StrFormat("it uses md features that nbdraid does not "
                                   "have (%#x); assemble it with Linux",
                                   unknown));
  }
  return absl::OkStatus();
}

// What a current device is. A stale one is nothing.
std::optional<DeviceState> StateOf(const Superblock& own,
                                   const Superblock& newest,
                                   const Geometry& geometry) {
  const uint16_t role = newest.RoleOf(own.device_number);
  if (own.device_number >= newest.roles.size()) return std::nullopt;
  if (IsCurrentJournal(own, newest))
    return DeviceState{.role = DeviceRole::kJournal};
  // A spare holds nothing, and Linux does not keep it up to date.
  if (own.role() == kRoleSpare &&
      (role == kRoleSpare || role < geometry.members)) {
    return DeviceState{};
  }
  if (role >= geometry.members || role != own.role() ||
      newest.events - own.events > 1) {
    return std::nullopt;
  }

  DeviceState state{.role = DeviceRole::kActive,
                    .slot = role,
                    .read_errors = own.corrected_reads};
  if (own.has(kFeatureRecoveryOffset | kFeatureReplacement)) {
    state.role = own.has(kFeatureReplacement) ? DeviceRole::kReplacement
                                              : DeviceRole::kRebuilding;
    const uint64_t rows = own.has(kFeatureRecoveryOffset)
                              ? own.recovery_offset / kSectorsPerPage
                              : geometry.rows;
    state.rebuilt = state.rebuilt_durably = Row(std::min(rows, geometry.rows));
  }
  return state;
}

bool HoldsNothing(const Candidate& one) {
  const DeviceState& state = one.state;
  return state.role != DeviceRole::kActive &&
         state.role != DeviceRole::kJournal && state.rebuilt == Row(0);
}

// A spare that was removed, or whose adding was cut off, has a number that may
// be another device's by now.
void DropEmptyRivals(std::vector<Candidate>& accepted) {
  for (auto one = accepted.begin(); one != accepted.end();) {
    const auto outranks = [&](const Candidate& other) {
      const Superblock& own = one->superblock;
      return other.superblock.device_number == own.device_number &&
             other.superblock.device_uuid != own.device_uuid &&
             (!HoldsNothing(other) || other.superblock.events >= own.events);
    };
    const bool gives_way =
        HoldsNothing(*one) && std::ranges::any_of(accepted, outranks);
    one = gives_way ? accepted.erase(one) : one + 1;
  }
}

absl::Status CheckDistinct(const std::vector<Candidate>& accepted) {
  for (auto one = accepted.begin(); one != accepted.end(); ++one) {
    for (auto other = accepted.begin(); other != one; ++other) {
      const bool same_place =
          one->state.slot >= 0 && one->state.slot == other->state.slot &&
          (one->state.role == DeviceRole::kReplacement) ==
              (other->state.role == DeviceRole::kReplacement);
      if (same_place ||
          one->superblock.device_number == other->superblock.device_number) {
        return Refusal(
            *one,
            absl::StrCat("it claims the same place in the array as ",
                         other->name(), ", so one is a copy; leave one out"));
      }
    }
  }
  return absl::OkStatus();
}

// Copies of a whole array that each ran may stop at the same count of events,
// but not at the same instant.
absl::Status CheckOneHistory(const std::vector<Candidate>& accepted,
                             const Candidate& newest) {
  const auto at_rest = [](const Superblock& one) {
    return one.extension && one.extension->at_rest;
  };
  for (const Candidate& one : accepted) {
    const Superblock& own = one.superblock;
    if (!HoldsNothing(one) && at_rest(own) && at_rest(newest.superblock) &&
        own.events == newest.superblock.events &&
        own.updated != newest.superblock.updated) {
      return Refusal(
          one, absl::StrCat("it and ", newest.name(),
                            " are from copies of the array that ran "
                            "separately; name the devices of only one copy"));
    }
  }
  return absl::OkStatus();
}

SlotSet SlotsWith(const std::vector<Candidate>& devices,
                  std::optional<DeviceRole> role) {
  SlotSet slots;
  for (const Candidate& device : devices) {
    if (device.state.role == role.value_or(device.state.role))
      slots.insert(device.state.slot);
  }
  return slots;
}

// The stale member that has missed the least, of those whose slots need one.
std::vector<Candidate>::iterator LeastStale(std::vector<Candidate>& stale,
                                            SlotSet empty_slots) {
  auto best = stale.end();
  for (auto one = stale.begin(); one != stale.end(); ++one) {
    const Superblock& own = one->superblock;
    if (own.role() >= kMaxMembers || !empty_slots.contains(own.role()) ||
        own.has(kFeatureRecoveryOffset)) {
      continue;
    }
    if (best == stale.end() || own.events > best->superblock.events) best = one;
  }
  return best;
}

// Takes a member back. Whatever was being rebuilt for it is a spare again.
void TakeBack(DeviceSelection& selection, Candidate member) {
  const int slot = member.superblock.role();
  for (Candidate& other : selection.accepted) {
    if (other.state.slot == slot) other.state = {};
  }
  const auto taken = [&](uint32_t number) {
    return std::ranges::any_of(selection.accepted, [&](const Candidate& other) {
      return other.superblock.device_number == number;
    });
  };
  uint32_t& number = member.superblock.device_number;
  while (taken(number)) ++number;
  member.state = {.role = DeviceRole::kActive, .slot = slot};
  selection.accepted.push_back(std::move(member));
}

// Nothing is answered without a member until all the others know that it is
// out. So if one of them never heard, it has missed no more than that one has.
bool MissedNothing(const Superblock& own, const DeviceSelection& selection) {
  if (own.role() >= selection.geometry.members ||
      own.has(kFeatureRecoveryOffset | kFeatureReplacement) ||
      SlotsWith(selection.accepted, DeviceRole::kActive).contains(own.role())) {
    return false;
  }
  return std::ranges::any_of(selection.accepted, [&](const Candidate& other) {
    const Superblock& witness = other.superblock;
    return other.state.role == DeviceRole::kActive &&
           witness.RoleOf(own.device_number) == own.role() &&
           own.RoleOf(witness.device_number) == witness.role() &&
           own.events + 1 >= witness.events;
  });
}

void TakeBackUnharmed(DeviceSelection& selection, std::vector<Candidate>& stale,
                      const StartOptions& start) {
  for (auto one = stale.begin(); one != stale.end();) {
    if (!MissedNothing(one->superblock, selection)) {
      ++one;
      continue;
    }
    start.notice(absl::StrCat(one->name(),
                              " dropped out no earlier than members that the "
                              "array needs, and is taken back"));
    TakeBack(selection, std::move(*one));
    one = stale.erase(one);
  }
}

// Whether `own` is of a half that ran without any of the accepted members.
bool RanWithout(const Superblock& own, const DeviceSelection& selection) {
  bool failed_one = false;
  for (const Candidate& member : selection.accepted) {
    if (member.state.role != DeviceRole::kActive) continue;
    const uint16_t role = own.RoleOf(member.superblock.device_number);
    if (role == member.state.slot) return false;
    failed_one |= role == kRoleFaulty;
  }
  return failed_one && own.role() < selection.geometry.members;
}

// The newest device of a half that was written apart from the accepted members.
// A member that merely failed left enough others behind, which ran later.
const Candidate* OtherHalf(const DeviceSelection& selection,
                           const std::vector<Candidate>& stale) {
  std::vector<Candidate> apart = stale;
  std::erase_if(apart, [&](const Candidate& one) {
    return !RanWithout(one.superblock, selection);
  });
  if (apart.empty()) return nullptr;
  const Candidate& newest = Newest(apart);
  SlotSet left_behind;
  for (uint32_t number = 0; number < newest.superblock.roles.size(); ++number) {
    const uint16_t role = newest.superblock.roles[number];
    const bool is_apart = std::ranges::any_of(apart, [&](const Candidate& one) {
      return one.superblock.device_number == number;
    });
    const bool is_known = selection.newest.RoleOf(number) != kRoleSpare;
    if (role < selection.geometry.members && is_known && !is_apart)
      left_behind.insert(role);
  }
  if (left_behind.size() >= selection.geometry.data_members() &&
      newest.superblock.updated <= selection.newest.updated) {
    return nullptr;
  }
  return &*std::ranges::find(stale, newest.device, &Candidate::device);
}

// Counts members that are being rebuilt, if the row maps may speak for them.
bool MayHaveEnough(const DeviceSelection& selection, HalfRebuilt half_rebuilt) {
  const std::optional<SuperblockExtension>& extension =
      selection.newest.extension;
  return half_rebuilt == HalfRebuilt::kMayDo && extension &&
         extension->maps_hold &&
         SlotsWith(selection.accepted, std::nullopt).size() >=
             selection.geometry.data_members();
}

absl::Status EnsureEnoughMembers(DeviceSelection& selection,
                                 std::vector<Candidate>& stale,
                                 bool run_degraded, HalfRebuilt half_rebuilt,
                                 const StartOptions& start) {
  const Geometry& geometry = selection.geometry;
  while (true) {
    TakeBackUnharmed(selection, stale, start);
    const SlotSet active = SlotsWith(selection.accepted, DeviceRole::kActive);
    if (active.size() >= geometry.data_members()) return absl::OkStatus();
    if (MayHaveEnough(selection, half_rebuilt)) {
      if (run_degraded || start.force) return absl::OkStatus();
      return absl::FailedPreconditionError(
          "not enough members to start the array, unless one that is being "
          "rebuilt has all that is in use; name the others too, or use --run "
          "to try that");
    }
    const auto member =
        LeastStale(stale, SlotSet::Below(geometry.members) - active);
    if (member == stale.end() || !start.force) {
      return absl::FailedPreconditionError(
          absl::StrCat("not enough members to start the array: ", active.size(),
                       " of ", geometry.members, " are current, and it needs ",
                       geometry.data_members(), "; ",
                       member == stale.end()
                           ? "name the others too"
                           : absl::StrCat("--force brings back ",
                                          member->name(), ", which is stale")));
    }
    start.notice(
        absl::StrCat("forcing ", member->name(), " back into slot ",
                     member->superblock.role(), ", though it is stale by ",
                     selection.newest.events - member->superblock.events,
                     " events: what was written since it left is at "
                     "risk; check the file system"));
    TakeBack(selection, std::move(*member));
    selection.forced = Trust::kSuspect;
    stale.erase(member);
  }
}

// Refuses to start, unless told to, without devices that the array last had.
absl::Status CheckAbsent(DeviceSelection& selection, bool run_degraded,
                         const StartOptions& start) {
  SlotSet expected;
  for (const uint16_t role : selection.newest.roles) {
    if (role < selection.geometry.members) expected.insert(role);
  }
  std::vector<std::string> absent;
  for (const int slot : expected - SlotsWith(selection.accepted, std::nullopt))
    absent.push_back(absl::StrCat("the member of slot ", slot));

  const auto journals =
      std::ranges::count_if(selection.accepted, [](const Candidate& one) {
        return one.state.role == DeviceRole::kJournal;
      });
  if (journals > 2) {
    return absl::DataLossError(
        "the superblocks are damaged: they name more than two journals");
  }
  if (journals == 1 && selection.newest.has(kFeatureMirroredJournal))
    absent.emplace_back("the journal's mirror");
  if (journals == 0 && selection.newest.has(kFeatureJournal)) {
    if (!start.force) {
      return absl::FailedPreconditionError(
          "the array's journal is missing, stale or lost, and without it the "
          "latest writes and the parity of their stripes are at risk; name the "
          "journal, or use --force to go on without it and resync");
    }
    start.notice(
        "going on without the journal: writes that were only in it are lost, "
        "and parity is resynced");
    if (!selection.forced) selection.forced = TrustWithoutLog(selection.newest);
  }
  if (absent.empty() || run_degraded || start.force) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("missing or stale: ", absl::StrJoin(absent, ", "),
                   "; use --run to start degraded"));
}

}  // namespace

const Candidate& Newest(const std::vector<Candidate>& candidates) {
  const auto rank = [](const Candidate& one) {
    return std::pair(one.superblock.events,
                     one.superblock.role() < kRoleJournal);
  };
  return *std::max_element(candidates.begin(), candidates.end(),
                           [&](const Candidate& a, const Candidate& b) {
                             return rank(a) < rank(b);
                           });
}

Trust TrustWithoutLog(const Superblock& newest) {
  const bool at_rest = newest.extension && newest.extension->at_rest &&
                       newest.resync_offset == kInSync;
  return at_rest ? Trust::kUsable : Trust::kSuspect;
}

bool IsCurrentJournal(const Superblock& candidate, const Superblock& newest) {
  const uint64_t lag = newest.extension ? newest.extension->journal_lag : 0;
  return newest.has(kFeatureJournal) && candidate.role() == kRoleJournal &&
         newest.RoleOf(candidate.device_number) == kRoleJournal &&
         newest.events - candidate.events <= std::max<uint64_t>(lag, 1);
}

absl::StatusOr<DeviceSelection> SelectDevices(std::vector<Candidate> candidates,
                                              bool run_degraded,
                                              HalfRebuilt half_rebuilt,
                                              const StartOptions& start) {
  const Candidate& newest = Newest(candidates);
  RETURN_IF_ERROR(CheckFeatures(newest));
  const absl::StatusOr<Geometry> geometry = newest.superblock.geometry();
  RETURN_IF_ERROR(About(*newest.device, geometry.status()));
  if (newest.superblock.events > kInSync / 2) {
    return Refusal(newest,
                   "its md superblock is damaged: the event count is absurd");
  }
  DeviceSelection selection{.geometry = *geometry, .newest = newest.superblock};

  std::vector<Candidate> stale;
  for (Candidate candidate : candidates) {
    if (!candidate.bad_blocks) continue;
    const bool same_shape = candidate.superblock.geometry().value_or(
                                Geometry{}) == selection.geometry;
    const std::optional<DeviceState> state =
        StateOf(candidate.superblock, selection.newest, selection.geometry);
    if (!same_shape || !CheckFeatures(candidate).ok()) {
      if (state && state->role != DeviceRole::kSpare)
        RETURN_IF_ERROR(CheckFeatures(candidate));
      start.notice(absl::StrCat(
          candidate.name(),
          " is stale, from when the array had another shape, and is left out"));
      continue;
    }
    candidate.state = state.value_or(DeviceState{});
    (state ? selection.accepted : stale).push_back(std::move(candidate));
  }
  if (const Candidate* other = OtherHalf(selection, stale)) {
    const Candidate& member =
        *std::ranges::find(selection.accepted, DeviceRole::kActive,
                           [](const Candidate& one) { return one.state.role; });
    const bool other_is_later =
        other->superblock.updated > member.superblock.updated;
    const Candidate later = other_is_later ? *other : member;
    const Candidate earlier = other_is_later ? member : *other;
    const std::string split = absl::StrCat(
        "the array has split: ", earlier.name(), " and ", later.name(),
        " ran separately, and each half may hold writes that the other lacks");
    if (!start.force) {
      return absl::FailedPreconditionError(absl::StrCat(
          split, "; name only one half, or use --force for that of ",
          later.name(), ", which ran last"));
    }
    start.notice(
        absl::StrCat(split, "; the half of ", earlier.name(), " is left out"));
    std::erase_if(candidates, [&](const Candidate& one) {
      return one.superblock.RoleOf(earlier.superblock.device_number) ==
             earlier.superblock.role();
    });
    return SelectDevices(std::move(candidates), run_degraded, half_rebuilt,
                         start);
  }
  DropEmptyRivals(selection.accepted);
  RETURN_IF_ERROR(CheckDistinct(selection.accepted));
  RETURN_IF_ERROR(CheckOneHistory(selection.accepted, newest));
  RETURN_IF_ERROR(
      EnsureEnoughMembers(selection, stale, run_degraded, half_rebuilt, start));
  for (const Candidate& left_out : stale) {
    start.notice(absl::StrCat(left_out.name(), " is stale (events ",
                              left_out.superblock.events, " against ",
                              selection.newest.events, ") and is left out"));
  }
  RETURN_IF_ERROR(CheckAbsent(selection, run_degraded, start));
  return selection;
}

}  // namespace nbdraid::raid
