#include "raid/state/traits.h"

#include "absl/strings/str_cat.h"

namespace nbdraid::raid {
namespace {

absl::Status ArrayFailure(int members_out, int members) {
  return absl::UnavailableError(
      absl::StrCat("the array has failed: ", members_out, " of its ", members,
                   " members are out; stop it and use --assemble --force"));
}

absl::Status VolumeFailure(int /*members_out*/, int /*members*/) {
  return absl::UnavailableError("the volume has failed");
}

}  // namespace

Traits TraitsOf(const Geometry& geometry) {
  if (geometry.level != Level::kPlain)
    return {.can_blame = geometry.level == Level::kRaid6,
            .failure = ArrayFailure};
  return {.members_have_superblocks = false,
          .members_can_change = false,
          .has_write_hole = false,
          .retries_unreadable_rows = false,
          .linux_can_replay = false,
          .knows_free_space = false,
          .failure = VolumeFailure};
}

}  // namespace nbdraid::raid
