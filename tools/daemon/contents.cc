#include "tools/daemon/contents.h"

#include <blkid/blkid.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <set>
#include <type_traits>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "cache/layout.h"
#include "io/status_macros.h"
#include "io/system/unique_fd.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

// Signatures lie within this much of either end.
constexpr uint64_t kEdgeBytes = 2304 * io::kKiB;
// ZFS has the most: 128 in each of four labels.
constexpr int kMostSignatures = 1024;

using Probe = std::unique_ptr<std::remove_pointer_t<blkid_probe>,
                              decltype(&blkid_free_probe)>;

// Leaves zeros for the pages that cannot be read, and gives the first error.
io::Task<absl::Status> ReadWhatCanBe(io::BlockDevice& device, uint64_t offset,
                                     io::Bytes bytes) {
  if ((co_await device.Read(offset, bytes)).ok()) co_return absl::OkStatus();
  absl::Status first;
  for (uint64_t at = 0; at < bytes.size(); at += io::kPageSize) {
    const io::Bytes page =
        bytes.subspan(at, std::min(io::kPageSize, bytes.size() - at));
    const absl::Status status = co_await device.Read(offset + at, page);
    if (!status.ok()) std::ranges::fill(page, std::byte{0});
    first.Update(status);
  }
  co_return first;
}

// libblkid wants a file, which a device behind a URI is not. This makes one of
// the same size, with the same bytes at both ends.
io::Task<absl::StatusOr<io::UniqueFd>> CopyEdges(io::BlockDevice& device,
                                                 absl::Status& unreadable) {
  const uint64_t size =
      io::RoundDown(device.info().size, device.info().block_size);
  io::UniqueFd copy(memfd_create("edges", MFD_CLOEXEC));
  if (!copy.valid() || ftruncate(copy.get(), size) != 0) {
    co_return absl::ErrnoToStatus(errno, "cannot make a file in memory");
  }
  const io::Buffer buffer(std::min(kEdgeBytes, size));
  for (const uint64_t offset : {uint64_t{0}, size - buffer.size()}) {
    unreadable.Update(co_await ReadWhatCanBe(device, offset, buffer.bytes()));
    if (pwrite(copy.get(), buffer.data(), buffer.size(), offset) < 0) {
      co_return absl::ErrnoToStatus(errno, "cannot fill a file in memory");
    }
  }
  co_return copy;
}

std::string Value(const Probe& probe, const char* name) {
  const char* text = nullptr;
  return blkid_probe_lookup_value(probe.get(), name, &text, nullptr) == 0 ? text
                                                                          : "";
}

// Empty for what may be there by chance.
std::string DescribeMatch(const Probe& probe) {
  if (!Value(probe, "SBBADCSUM").empty()) return "";
  if (const std::string type = Value(probe, "TYPE"); !type.empty()) {
    const bool file_system = Value(probe, "USAGE") == "filesystem";
    return absl::StrCat(file_system ? "holds a file system" : "holds data",
                        " (", type, ")");
  }
  // Atari's table has no magic number, and random bytes often pass for it.
  const std::string type = Value(probe, "PTTYPE");
  if (type.empty() || type == "atari") return "";
  return absl::StrCat("holds a partition table (", type, ")");
}

std::optional<raid::Signature> SignatureOfMatch(const Probe& probe) {
  const bool table = Value(probe, "TYPE").empty();
  raid::Signature signature{.partition_table = table};
  size_t length = 0;
  if (!absl::SimpleAtoi(
          Value(probe, table ? "PTMAGIC_OFFSET" : "SBMAGIC_OFFSET"),
          &signature.magic.offset) ||
      blkid_probe_lookup_value(probe.get(), table ? "PTMAGIC" : "SBMAGIC",
                               nullptr, &length) != 0) {
    return std::nullopt;
  }
  signature.magic.length = length;
  return signature;
}

// Erases each signature from `copy` as it is found, since one hides the next: a
// GPT's backup counts only once its primary is gone.
void FindSignatures(int copy, uint32_t sector_size, Contents& contents) {
  const Probe probe(blkid_new_probe(), blkid_free_probe);
  if (probe == nullptr || blkid_probe_set_device(probe.get(), copy, 0, 0) != 0)
    return;
  blkid_probe_set_sectorsize(probe.get(), sector_size);
  blkid_probe_set_superblocks_flags(
      probe.get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE | BLKID_SUBLKS_MAGIC |
                       BLKID_SUBLKS_BADCSUM);
  blkid_probe_enable_partitions(probe.get(), 1);
  blkid_probe_set_partitions_flags(probe.get(),
                                   BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
  for (int i = 0; i < kMostSignatures && blkid_do_probe(probe.get()) == 0;
       ++i) {
    if (contents.description.empty())
      contents.description = DescribeMatch(probe);
    const std::optional<raid::Signature> signature = SignatureOfMatch(probe);
    if (!signature) continue;
    const auto covers = [&](const raid::FoundSuperblock& one) {
      return raid::Overlap(one.place, signature->magic);
    };
    if (std::ranges::none_of(contents.past.superblocks, covers))
      contents.past.signatures.push_back(*signature);
    blkid_do_wipe(probe.get(), /*dryrun=*/0);
  }
}

// A member whose superblock was erased has its array's first chunk where arrays
// begin their data: at a power of two, or 1 or 2 MiB beyond it.
io::Task<bool> HasSignatureInData(io::BlockDevice& device) {
  constexpr uint64_t kProbedBytes = 128 * io::kKiB;
  const io::Buffer bytes(kProbedBytes);
  std::set<uint64_t> offsets;
  for (uint64_t room = io::kMiB; room <= 256 * io::kMiB; room *= 2)
    offsets.insert({room, room + io::kMiB, room + 2 * io::kMiB});
  for (const uint64_t offset : offsets) {
    if (offset + kProbedBytes > device.info().size) break;
    (co_await ReadWhatCanBe(device, offset, bytes.bytes())).IgnoreError();
    const io::UniqueFd copy(memfd_create("data", MFD_CLOEXEC));
    if (!copy.valid() || ftruncate(copy.get(), device.info().size) != 0 ||
        pwrite(copy.get(), bytes.data(), bytes.size(), 0) < 0)
      co_return true;
    Contents found;
    FindSignatures(copy.get(), io::kSectorSize, found);
    if (!found.description.empty()) co_return true;
  }
  co_return false;
}

std::string DescribeSuperblock(const raid::FoundSuperblock& own) {
  if (own.foreign) return absl::StrCat("is part of ", own.foreign->description);
  if (!own.superblock.ok()) {
    return absl::IsDataLoss(own.superblock.status())
               ? "holds a damaged md superblock"
               : "holds an md superblock of a later version";
  }
  const raid::Superblock& superblock = *own.superblock;
  if (superblock.has(raid::kFeatureVolumeJournal))
    return "is a plain volume's journal, and may hold data that the volume "
           "lacks";
  return absl::StrCat("is part of an array ('", superblock.name, "', ",
                      raid::MdLevelName(superblock.level), ", created ",
                      CalendarTime(superblock.created), ")");
}

}  // namespace

io::Task<absl::StatusOr<Contents>> FindContents(io::BlockDevice& device) {
  Contents contents;
  const io::DeviceInfo& info = device.info();
  // Nothing takes such a device, and the refusal says why.
  if (info.size < io::kPageSize || io::kPageSize % info.block_size != 0)
    co_return contents;
  raid::FoundSuperblocks& found = contents.past.superblocks;
  CO_ASSIGN_OR_RETURN(found, co_await raid::FindSuperblocks(
                                 device, {.all = true, .displaced = true}));
  CO_ASSIGN_OR_RETURN(contents.claims, co_await ClaimsOf(device, found));
  if (!found.empty()) {
    contents.description = DescribeSuperblock(found.front());
    if (found.front().superblock.ok())
      contents.superblock = *found.front().superblock;
  }
  // A cache holds nothing that could be lost, but must not come back either.
  if (found.empty() && !contents.claims.empty()) {
    contents.past.signatures.push_back(
        {.magic = {.offset = cache::kSuperblockOffset,
                   .length = io::kSectorSize}});
  }
  absl::Status unreadable;
  CO_ASSIGN_OR_RETURN(const io::UniqueFd copy,
                      co_await CopyEdges(device, unreadable));
  // A file may be the image of a disk with either size of sector.
  for (const uint32_t sector_size : {io::kSectorSize, io::kPageSize})
    FindSignatures(copy.get(), sector_size, contents);
  if (contents.description.empty())
    contents.past.signature_in_data = co_await HasSignatureInData(device);
  if (contents.description.empty() && !unreadable.ok()) {
    contents.doubt = {unreadable.code(),
                      absl::StrCat("cannot see what is on ", info.name, ": ",
                                   unreadable.message())};
  }
  co_return contents;
}

}  // namespace nbdraid::tools
