#include "io/system/open_file.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <algorithm>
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

// QEMU announces what it does with an image by shared locks on single bytes:
// one range for what it needs, and one for what it denies to others. Shared
// locks can be taken on a read-only descriptor too. False if anyone else has a
// lock on any byte; a file system that has no locks keeps nobody out.
bool LockBytes(int fd, bool writer) {
  constexpr off_t kNeeds = 100;
  constexpr off_t kDenies = 200;
  constexpr off_t kRead = 0;
  constexpr off_t kWrite = 1;
  constexpr off_t kResize = 3;
  for (const off_t byte : {kNeeds + kRead, kNeeds + (writer ? kWrite : kRead),
                           kDenies + kWrite, kDenies + kResize}) {
    struct flock ours{
        .l_type = F_RDLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    fcntl(fd, F_OFD_SETLK, &ours);
  }
  // Looking after locking means that of two who race, at least one backs off.
  struct flock other{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  return fcntl(fd, F_OFD_GETLK, &other) != 0 || other.l_type == F_UNLCK;
}

// Opens a file or a disk so that other servers and QEMU keep out. Servers and
// the kernel go by flock on a file, and by O_EXCL on a disk.
absl::Status OpenLocked(const std::string& path, const struct stat& file,
                        int flags, bool writer, UniqueFd& result) {
  const bool disk = S_ISBLK(file.st_mode);
  return Claim(path, file, [&] {
    UniqueFd fd(open(path.c_str(), flags | (disk ? O_EXCL : 0)));
    if (!fd.valid()) return errno;
    if (!disk && flock(fd.get(), LOCK_EX | LOCK_NB) != 0 &&
        errno == EWOULDBLOCK) {
      return EBUSY;
    }
    if (!LockBytes(fd.get(), writer)) return EBUSY;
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
  return OpenLocked(path, file, flags, !result.info.read_only, result.fd);
}

absl::Status ClaimBlockDevice(const std::string& path, const struct stat& file,
                              int flags, OpenFile& result) {
  const bool writer = !result.info.read_only;
  RETURN_IF_ERROR(OpenLocked(path, file, flags, writer, result.fd));
  const std::optional<std::string> backing = WholeBackingFile(file);
  struct stat behind{};
  if (!backing || stat(backing->c_str(), &behind) != 0 ||
      !S_ISREG(behind.st_mode)) {
    return absl::OkStatus();
  }
  const absl::Status status = OpenLocked(*backing, behind, O_RDONLY | O_CLOEXEC,
                                         writer, result.backing_file);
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

// Asks no file server, since that may hang. The most, when in doubt.
uint64_t KnownSize(const UniqueFd& fd) {
  struct statx about{};
  const bool known =
      fd.valid() && statx(fd.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC,
                          STATX_SIZE, &about) == 0;
  return known ? about.stx_size : UINT64_MAX;
}

}  // namespace

std::optional<uint64_t> ShrunkenSize(const OpenFile& file) {
  // A loop device keeps its size when its file is cut, and reads as zeros
  // there.
  uint64_t size = KnownSize(file.is_block_device ? file.backing_file : file.fd);
  if (uint64_t disk = 0;
      file.is_block_device && ioctl(file.fd.get(), BLKGETSIZE64, &disk) == 0) {
    size = std::min(size, disk);
  }
  if (size >= file.info.size) return std::nullopt;
  return size;
}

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
