#include "tools/daemon/contents.h"

#include <blkid/blkid.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <type_traits>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/unique_fd.h"
#include "tools/text.h"

namespace nbdraid::tools {
namespace {

// Signatures lie within this much of either end.
constexpr uint64_t kEdgeBytes = io::kMiB;

// libblkid wants a file, which a device behind a URI is not. This makes one of
// the same size, with the same bytes at both ends.
io::Task<absl::StatusOr<io::UniqueFd>> CopyEdges(io::BlockDevice& device) {
  const uint64_t size =
      io::RoundDown(device.info().size, device.info().block_size);
  io::UniqueFd copy(memfd_create("edges", MFD_CLOEXEC));
  if (!copy.valid() || ftruncate(copy.get(), size) != 0) {
    co_return absl::ErrnoToStatus(errno, "cannot make a file in memory");
  }
  const io::Buffer buffer(std::min(kEdgeBytes, size));
  for (const uint64_t offset : {uint64_t{0}, size - buffer.size()}) {
    CO_RETURN_IF_ERROR(co_await device.Read(offset, buffer.bytes()));
    if (pwrite(copy.get(), buffer.data(), buffer.size(), offset) < 0) {
      co_return absl::ErrnoToStatus(errno, "cannot fill a file in memory");
    }
  }
  co_return copy;
}

std::string FindSignature(int file, uint32_t sector_size) {
  const std::unique_ptr<std::remove_pointer_t<blkid_probe>,
                        decltype(&blkid_free_probe)>
      probe(blkid_new_probe(), blkid_free_probe);
  if (probe == nullptr || blkid_probe_set_device(probe.get(), file, 0, 0) != 0)
    return "";
  blkid_probe_set_sectorsize(probe.get(), sector_size);
  blkid_probe_set_superblocks_flags(probe.get(),
                                    BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE);
  blkid_probe_enable_partitions(probe.get(), 1);
  const auto value = [&](const char* name) -> std::string {
    const char* text = nullptr;
    return blkid_probe_lookup_value(probe.get(), name, &text, nullptr) == 0
               ? text
               : "";
  };
  while (blkid_do_probe(probe.get()) == 0) {
    if (const std::string type = value("TYPE"); !type.empty()) {
      return absl::StrCat(
          value("USAGE") == "filesystem" ? "holds a file system" : "holds data",
          " (", type, ")");
    }
    // Atari's table has no magic number, and random bytes often pass for it.
    if (const std::string type = value("PTTYPE");
        !type.empty() && type != "atari") {
      return absl::StrCat("holds a partition table (", type, ")");
    }
  }
  return "";
}

}  // namespace

io::Task<absl::StatusOr<Contents>> FindContents(io::BlockDevice& device) {
  if (device.info().size < io::kPageSize) co_return Contents{};
  const absl::StatusOr<raid::Superblock> found =
      co_await raid::ReadSuperblock(device);
  if (found.ok() && found->has(raid::kFeatureVolumeJournal)) {
    co_return Contents{
        "is a plain volume's journal, and may hold data that the volume lacks",
        *found};
  }
  if (found.ok()) {
    co_return Contents{absl::StrCat("is part of an array ('", found->name,
                                    "', raid", found->level, ", created ",
                                    CalendarTime(found->created), ")"),
                       *found};
  }
  if (absl::IsDataLoss(found.status()))
    co_return Contents{.description = "holds a damaged md superblock"};
  const absl::StatusOr<io::UniqueFd> copy = co_await CopyEdges(device);
  if (!copy.ok()) {
    co_return absl::Status(
        copy.status().code(),
        absl::StrCat("cannot see what is on ", device.info().name, ": ",
                     copy.status().message()));
  }
  // A file may be the image of a disk with either size of sector.
  std::string description = FindSignature(copy->get(), io::kSectorSize);
  if (description.empty())
    description = FindSignature(copy->get(), io::kPageSize);
  co_return Contents{.description = description};
}

}  // namespace nbdraid::tools
