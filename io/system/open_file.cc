#include "io/system/open_file.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "io/system/holders.h"

namespace nbdraid::io {
namespace {

absl::Status CannotOpen(const std::string& path, int error) {
  const bool read_only = error == EROFS;
  return {
      absl::ErrnoToStatusCode(error),
      absl::StrCat(path, ": ", std::generic_category().message(error),
                   read_only ? "; make it writable, or use --readonly" : "")};
}

absl::Status InUse(const std::string& path, const std::string& holder) {
  return absl::FailedPreconditionError(
      absl::StrCat(path, " is in use: ", holder));
}

// Repeats `claim`, which returns errno, while the file is busy and its holder
// cannot be seen. The kernel lets go of a killed process's files only once
// their I/O has ended.
absl::Status Claim(const std::string& path, const struct stat& file,
                   absl::FunctionRef<int()> claim) {
  constexpr int kAttempts = 100;
  for (int attempt = 1;; ++attempt) {
    const int error = claim();
    if (error == 0) return absl::OkStatus();
    if (error != EBUSY && error != EWOULDBLOCK) return CannotOpen(path, error);
    if (const auto holder = FindHolder(file)) return InUse(path, *holder);
    if (attempt == kAttempts) {
      return InUse(
          path,
          "the kernel or another user's program holds it; stop that first");
    }
    absl::SleepFor(absl::Milliseconds(30));
  }
}

// Opens a regular file with a lock that keeps out other servers and QEMU.
absl::Status OpenLocked(const std::string& path, const struct stat& file,
                        int flags, UniqueFd& result) {
  return Claim(path, file, [&] {
    UniqueFd fd(open(path.c_str(), flags));
    if (!fd.valid()) return errno;
    if (flock(fd.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
      return EBUSY;
    struct flock other{.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(fd.get(), F_OFD_GETLK, &other) == 0 && other.l_type != F_UNLCK)
      return EBUSY;
    result = std::move(fd);
    return 0;
  });
}

absl::Status ClaimRegularFile(const std::string& path, const struct stat& file,
                              int flags, OpenFile& result) {
  if (const auto loop = FindLoopDeviceOver(file)) {
    return InUse(
        path, absl::StrCat("the kernel has it as ", *loop,
                           "; give that instead, or run losetup -d ", *loop));
  }
  return OpenLocked(path, file, flags, result.fd);
}

absl::Status ClaimBlockDevice(const std::string& path, const struct stat& file,
                              int flags, OpenFile& result) {
  RETURN_IF_ERROR(Claim(path, file, [&] {
    result.fd = UniqueFd(open(path.c_str(), flags | O_EXCL));
    return result.fd.valid() ? 0 : errno;
  }));
  const std::optional<std::string> backing = WholeBackingFile(file);
  struct stat behind{};
  if (!backing || stat(backing->c_str(), &behind) != 0 ||
      !S_ISREG(behind.st_mode)) {
    return absl::OkStatus();
  }
  const absl::Status status =
      OpenLocked(*backing, behind, O_RDONLY | O_CLOEXEC, result.backing_file);
  if (!absl::IsFailedPrecondition(status)) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat(path, ": its file ", status.message()));
}

absl::Status MeasureBlockDevice(bool buffered, OpenFile& file) {
  const int fd = file.fd.get();
  int sector_size = 0;
  int read_only = 0;
  if (ioctl(fd, BLKGETSIZE64, &file.info.size) != 0 ||
      ioctl(fd, BLKSSZGET, &sector_size) != 0 ||
      ioctl(fd, BLKROGET, &read_only) != 0) {
    return CannotOpen(file.info.name, errno);
  }
  if (read_only != 0 && !file.info.read_only)
    return CannotOpen(file.info.name, EROFS);
  if (std::cmp_greater(sector_size, kPageSize)) {
    return absl::InvalidArgumentError(
        absl::StrCat(file.info.name, " has sectors of ", sector_size,
                     " bytes; the most is ", kPageSize));
  }
  file.info.block_size = sector_size;
  file.direct = !buffered && fcntl(fd, F_SETFL, O_DIRECT) == 0;
  return absl::OkStatus();
}

// The unit of direct I/O on a regular file, or 0 if there is none that we can
// use. Where the kernel does not say, a page is safe: reading a hole would
// succeed at any alignment, so trying proves nothing smaller.
uint32_t DirectIoUnit(int fd) {
  struct statx about{};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &about) != 0 ||
      (about.stx_mask & STATX_DIOALIGN) == 0) {
    return kPageSize;
  }
  const uint32_t unit =
      std::max({about.stx_dio_offset_align, about.stx_dio_mem_align,
                uint32_t{kSectorSize}});
  return about.stx_dio_offset_align == 0 || unit > kPageSize ? 0 : unit;
}

absl::Status MeasureRegularFile(bool buffered, OpenFile& file) {
  const int fd = file.fd.get();
  const off_t size = lseek(fd, 0, SEEK_END);
  if (size < 0) return CannotOpen(file.info.name, errno);
  file.info.size = size;
  // Direct I/O could not reach the end of a file of odd size.
  const uint32_t unit = buffered ? 0 : DirectIoUnit(fd);
  file.direct =
      unit != 0 && size % unit == 0 && fcntl(fd, F_SETFL, O_DIRECT) == 0;
  file.info.block_size = file.direct ? unit : 1;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<OpenFile> OpenAndClaim(const std::string& path,
                                      const OpenOptions& options) {
  struct stat about{};
  if (stat(path.c_str(), &about) != 0) return CannotOpen(path, errno);
  OpenFile file{
      .info = {.name = path, .read_only = options.access != Access::kReadWrite},
      .is_block_device = S_ISBLK(about.st_mode)};
  if (!file.is_block_device && !S_ISREG(about.st_mode)) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, " is not a file or a block device",
                     S_ISSOCK(about.st_mode)
                         ? "; for an NBD server give nbd+unix:///?socket=PATH"
                         : ""));
  }
  const int flags = (file.info.read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC;
  if (options.access == Access::kInspect) {
    file.fd = UniqueFd(open(path.c_str(), flags));
    if (!file.fd.valid()) return CannotOpen(path, errno);
  } else {
    RETURN_IF_ERROR(file.is_block_device
                        ? ClaimBlockDevice(path, about, flags, file)
                        : ClaimRegularFile(path, about, flags, file));
  }
  RETURN_IF_ERROR(file.is_block_device
                      ? MeasureBlockDevice(options.buffered, file)
                      : MeasureRegularFile(options.buffered, file));
  return file;
}

}  // namespace nbdraid::io
