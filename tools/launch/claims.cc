#include "tools/launch/claims.h"

#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <system_error>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "cache/superblock.h"
#include "io/status_macros.h"
#include "tools/launch/array_directory.h"
#include "tools/launch/run_directory.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

std::string KindText(const Claim& claim) {
  return absl::StrCat(static_cast<int>(claim.kind));
}

absl::Status Refusal(const Claim& wanted, const std::string& array,
                     const std::string& held_as) {
  std::string text;
  if (wanted.kind == Claim::Kind::kArray) {
    text = absl::StrCat("the array with UUID ", wanted.id,
                        " is already running, as ", array, "; stop it first");
  } else if (wanted.kind == Claim::Kind::kVolume) {
    text = absl::StrCat(wanted.device, " is already running, as ", array,
                        "; if it is another volume, give it a --volume-id of "
                        "its own");
  } else {
    text = absl::StrCat(
        wanted.device, " is already in use by ", array, ", as ", held_as,
        ", or is a copy of that; --remove that if it has "
        "failed, or clear a copy with --zero-superblock --force");
  }
  return absl::FailedPreconditionError(text);
}

absl::Status CheckAgainst(const fs::path& directory, const Claims& wanted,
                          const std::string& own) {
  const std::string own_export = absl::StrCat("/", own, "/", kNbdSocket);
  std::ifstream file(directory / kClaimsFile);
  for (std::string line; std::getline(file, line);) {
    const auto words = SplitList(line);
    if (!words.ok() || words->size() < 2) continue;
    const std::string held_as = words->size() > 2 ? (*words)[2] : "";
    if (absl::StrContains(held_as, own_export)) continue;
    for (const Claim& claim : wanted) {
      if (KindText(claim) == (*words)[0] && claim.id == (*words)[1] &&
          ArrayDirectory::IsHeld(directory)) {
        return Refusal(claim, directory.filename(), held_as);
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace

io::Task<absl::StatusOr<Claims>> ClaimsOf(io::BlockDevice& device,
                                          const raid::FoundSuperblocks& found) {
  const std::string& name = device.info().name;
  if (!found.empty() && found.front().superblock.ok()) {
    const raid::Superblock& own = *found.front().superblock;
    co_return Claims{
        DeviceClaim(own.array_uuid, own.device_number, own.device_uuid, name)};
  }
  const auto cache = co_await cache::ReadSuperblock(device);
  if (cache.ok()) co_return Claims{CacheClaim(cache->format_id, name)};
  if (absl::IsNotFound(cache.status()) ||
      cache::IsUnusableSuperblock(cache.status())) {
    co_return Claims{};
  }
  co_return cache.status();
}

Claim DeviceClaim(const raid::Uuid& array, uint32_t number,
                  const raid::Uuid& uuid, std::string device) {
  return {.kind = Claim::Kind::kDevice,
          .id = absl::StrCat(raid::FormatUuid(array), " ", number, " ",
                             raid::FormatUuid(uuid)),
          .device = std::move(device)};
}

Claim CacheClaim(uint64_t format_id, std::string device) {
  return {.kind = Claim::Kind::kCache,
          .id = absl::StrCat(absl::Hex(format_id)),
          .device = std::move(device)};
}

absl::Status PublishClaims(const std::string& array, const Claims& claims) {
  ASSIGN_OR_RETURN(const fs::path run, RunDirectory());
  const fs::path fresh = run / array / kNewClaimsFile;
  std::ofstream file(fresh);
  for (const Claim& claim : claims)
    file << JoinList({KindText(claim), claim.id, claim.device}) << "\n";
  if (!file.flush() ||
      std::rename(fresh.c_str(), (run / array / kClaimsFile).c_str()) != 0) {
    return absl::ErrnoToStatus(errno,
                               absl::StrCat("cannot write ", fresh.string()));
  }
  return absl::OkStatus();
}

absl::Status CheckUnclaimed(const Claims& wanted, const std::string& own) {
  std::error_code error;
  for (const fs::directory_entry& entry :
       fs::directory_iterator(RunDirectory().value_or(""), error)) {
    if (entry.path().filename() != own)
      RETURN_IF_ERROR(CheckAgainst(entry.path(), wanted, own));
  }
  return absl::OkStatus();
}

io::Task<absl::Status> AwaitUnclaimed(io::Loop& loop, Claims wanted,
                                      std::string own) {
  const absl::Time deadline = loop.Now() + kLockPatience;
  while (true) {
    const absl::Status status = CheckUnclaimed(wanted, own);
    if (status.ok() || loop.Now() > deadline) co_return status;
    co_await loop.Sleep(absl::Milliseconds(20));
  }
}

}  // namespace nbdraid::tools
