#include "control/control_files.h"

#define FUSE_USE_VERSION 35
#include <fcntl.h>
#include <fuse3/fuse_lowlevel.h>
#include <poll.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "control/table.h"
#include "glog/logging.h"
#include "io/sync.h"

namespace nbdraid::control {
namespace {

constexpr size_t kMaxValueBytes = 4096;

// libfuse gives its reasons only to a global log function.
std::string& LastFuseMessage() {
  static auto* const kMessage = new std::string;
  return *kMessage;
}

__attribute__((format(printf, 2, 0))) void RememberFuseMessage(
    fuse_log_level /*level*/, const char* format, va_list arguments) {
  std::array<char, 256> text{};
  std::vsnprintf(text.data(), text.size(), format, arguments);
  LastFuseMessage() = std::string(absl::StripAsciiWhitespace(text.data()));
}

int ErrorNumber(const absl::Status& status) {
  switch (status.code()) {
    case absl::StatusCode::kInvalidArgument:
      return EINVAL;
    case absl::StatusCode::kFailedPrecondition:
      return EBUSY;
    case absl::StatusCode::kNotFound:
      return ENODEV;
    case absl::StatusCode::kPermissionDenied:
      return EROFS;
    case absl::StatusCode::kResourceExhausted:
      return ENOSPC;
    default:
      return EIO;
  }
}

// What an open file or directory held when it was last read from its start, so
// that reading it in pieces gives one value.
struct Handle {
  std::string text;
  std::vector<std::pair<std::string, mode_t>> children;
};

class FuseFiles final : public ControlFiles {
 public:
  FuseFiles(io::SystemLoop& loop, Controller& controller,
            const std::string& directory)
      : loop_(loop), controller_(controller), tasks_(loop) {
    InodeOf(directory);
  }
  ~FuseFiles() override {
    if (session_ != nullptr) fuse_session_destroy(session_);
  }

  absl::Status Start(const std::string& mount_point);
  io::Task<> Unmount() override;

 private:
  // Turns a method into one of libfuse's callbacks.
  template <auto Method, typename... Arguments>
  static void Call(fuse_req_t request, Arguments... arguments) {
    (static_cast<FuseFiles*>(fuse_req_userdata(request))->*Method)(
        request, arguments...);
  }

  io::Task<> Serve();
  fuse_ino_t InodeOf(const std::string& path);
  const std::string& PathOf(fuse_ino_t inode) const {
    return paths_.at(inode - FUSE_ROOT_ID);
  }
  // 0 if there is nothing at `path`.
  mode_t ModeOf(const std::string& path) const;
  struct stat Describe(const std::string& path, mode_t mode);

  void Lookup(fuse_req_t request, fuse_ino_t parent, const char* name);
  void GetAttributes(fuse_req_t request, fuse_ino_t inode,
                     fuse_file_info* file);
  void SetAttributes(fuse_req_t request, fuse_ino_t inode, struct stat* wanted,
                     int which, fuse_file_info* file);
  void Open(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file);
  void Release(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file);
  void Read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
            fuse_file_info* file);
  void ReadDirectory(fuse_req_t request, fuse_ino_t inode, size_t size,
                     off_t offset, fuse_file_info* file);
  void Write(fuse_req_t request, fuse_ino_t inode, const char* data,
             size_t size, off_t offset, fuse_file_info* file);
  io::Task<> Assign(fuse_req_t request, Assignment assignment, size_t size);

  io::SystemLoop& loop_;
  Controller& controller_;
  const absl::Time mounted_ = loop_.Now();
  fuse_session* session_ = nullptr;
  std::unique_ptr<io::FdWatch> watch_;
  io::TaskGroup tasks_;
  bool unmounting_ = false;
  std::vector<std::string> paths_;  // By inode, from the root's.
  std::map<std::string, fuse_ino_t> inodes_;
  std::map<uint64_t, Handle> handles_;
  uint64_t next_handle_ = 0;
};

absl::Status FuseFiles::Start(const std::string& mount_point) {
  static constexpr fuse_lowlevel_ops kOperations = {
      .lookup = Call<&FuseFiles::Lookup>,
      .getattr = Call<&FuseFiles::GetAttributes>,
      .setattr = Call<&FuseFiles::SetAttributes>,
      .open = Call<&FuseFiles::Open>,
      .read = Call<&FuseFiles::Read>,
      .write = Call<&FuseFiles::Write>,
      .release = Call<&FuseFiles::Release>,
      .opendir = Call<&FuseFiles::Open>,
      .readdir = Call<&FuseFiles::ReadDirectory>,
      .releasedir = Call<&FuseFiles::Release>,
      .create = [](fuse_req_t request, fuse_ino_t, const char*, mode_t,
                   fuse_file_info*) { fuse_reply_err(request, EACCES); },
  };
  fuse_set_log_func(RememberFuseMessage);
  LastFuseMessage() = "FUSE refused to mount";
  fuse_args arguments = FUSE_ARGS_INIT(0, nullptr);
  fuse_opt_add_arg(&arguments, "nbdraidd");
  fuse_opt_add_arg(&arguments, "-ofsname=nbdraid,subtype=nbdraid");
  session_ =
      fuse_session_new(&arguments, &kOperations, sizeof(kOperations), this);
  fuse_opt_free_args(&arguments);
  if (session_ == nullptr ||
      fuse_session_mount(session_, mount_point.c_str()) != 0) {
    return absl::UnavailableError(LastFuseMessage());
  }
  const int fd = fuse_session_fd(session_);
  PCHECK(fcntl(fd, F_SETFL, O_NONBLOCK) == 0);
  watch_ = std::make_unique<io::FdWatch>(loop_, fd);
  tasks_.Spawn(Serve());
  return absl::OkStatus();
}

io::Task<> FuseFiles::Serve() {
  fuse_buf buffer{};
  while (!unmounting_ && fuse_session_exited(session_) == 0) {
    // One request for each turn of the loop, so that a flood of them shares it.
    if (co_await watch_->Wait(POLLIN) == 0) continue;
    const int result = fuse_session_receive_buf(session_, &buffer);
    if (result > 0) {
      fuse_session_process_buf(session_, &buffer);
    } else if (result != -EAGAIN && result != -EINTR) {
      break;
    }
  }
  std::free(buffer.mem);
}

io::Task<> FuseFiles::Unmount() {
  unmounting_ = true;
  watch_->Interrupt();
  (co_await tasks_.Join()).IgnoreError();
  fuse_session_unmount(session_);
}

fuse_ino_t FuseFiles::InodeOf(const std::string& path) {
  const auto [entry, added] =
      inodes_.emplace(path, paths_.size() + FUSE_ROOT_ID);
  if (added) paths_.push_back(path);
  return entry->second;
}

mode_t FuseFiles::ModeOf(const std::string& path) const {
  const Snapshot snapshot = controller_.TakeSnapshot();
  const std::string prefix = path + "/";
  for (const Entry& entry : ListEntries(snapshot)) {
    if (entry.path == path)
      return S_IFREG | (entry.attribute.writable() ? 0644 : 0444);
    if (entry.path.starts_with(prefix)) return S_IFDIR | 0755;
  }
  return 0;
}

struct stat FuseFiles::Describe(const std::string& path, mode_t mode) {
  struct stat status{};
  status.st_ino = InodeOf(path);
  status.st_mode = mode;
  status.st_nlink = 1;
  status.st_uid = geteuid();
  status.st_gid = getegid();
  status.st_size = S_ISREG(mode) ? kMaxValueBytes : 0;
  status.st_atim = status.st_mtim = status.st_ctim = absl::ToTimespec(mounted_);
  return status;
}

void FuseFiles::Lookup(fuse_req_t request, fuse_ino_t parent,
                       const char* name) {
  const std::string path = absl::StrCat(PathOf(parent), "/", name);
  const mode_t mode = ModeOf(path);
  if (mode == 0) {
    fuse_reply_err(request, ENOENT);
    return;
  }
  // With no time-outs the kernel caches nothing, so devices may come and go.
  const fuse_entry_param entry = {.ino = InodeOf(path),
                                  .attr = Describe(path, mode)};
  fuse_reply_entry(request, &entry);
}

void FuseFiles::GetAttributes(fuse_req_t request, fuse_ino_t inode,
                              fuse_file_info* /*file*/) {
  const mode_t mode = ModeOf(PathOf(inode));
  if (mode == 0) {
    fuse_reply_err(request, ENOENT);
    return;
  }
  const struct stat status = Describe(PathOf(inode), mode);
  fuse_reply_attr(request, &status, 0);
}

void FuseFiles::SetAttributes(fuse_req_t request, fuse_ino_t inode,
                              struct stat* /*wanted*/, int which,
                              fuse_file_info* file) {
  if ((which & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) !=
      0) {
    fuse_reply_err(request, EPERM);
    return;
  }
  // Truncating does nothing, as in sysfs.
  GetAttributes(request, inode, file);
}

void FuseFiles::Open(fuse_req_t request, fuse_ino_t inode,
                     fuse_file_info* file) {
  const mode_t mode = ModeOf(PathOf(inode));
  if (mode == 0 ||
      ((file->flags & O_ACCMODE) != O_RDONLY && (mode & S_IWUSR) == 0)) {
    fuse_reply_err(request, mode == 0 ? ENOENT : EACCES);
    return;
  }
  file->direct_io = S_ISREG(mode) ? 1 : 0;
  file->fh = ++next_handle_;
  fuse_reply_open(request, file);
}

void FuseFiles::Release(fuse_req_t request, fuse_ino_t /*inode*/,
                        fuse_file_info* file) {
  handles_.erase(file->fh);
  fuse_reply_err(request, 0);
}

void FuseFiles::Read(fuse_req_t request, fuse_ino_t inode, size_t size,
                     off_t offset, fuse_file_info* file) {
  std::string& text = handles_[file->fh].text;
  if (offset == 0 || text.empty()) {
    const Snapshot snapshot = controller_.TakeSnapshot();
    const absl::StatusOr<Entry> entry = FindEntry(snapshot, PathOf(inode));
    if (!entry.ok()) {
      fuse_reply_err(request, ENODEV);
      return;
    }
    text = entry->Show() + "\n";
  }
  const absl::string_view part = absl::ClippedSubstr(text, offset, size);
  fuse_reply_buf(request, part.data(), part.size());
}

void FuseFiles::ReadDirectory(fuse_req_t request, fuse_ino_t inode, size_t size,
                              off_t offset, fuse_file_info* file) {
  const std::string prefix = PathOf(inode) + "/";
  auto& children = handles_[file->fh].children;
  if (offset == 0) {
    std::map<std::string, mode_t> found = {{".", S_IFDIR}, {"..", S_IFDIR}};
    const Snapshot snapshot = controller_.TakeSnapshot();
    for (const Entry& entry : ListEntries(snapshot)) {
      absl::string_view rest = entry.path;
      if (!absl::ConsumePrefix(&rest, prefix)) continue;
      const size_t slash = rest.find('/');
      found.emplace(rest.substr(0, slash),
                    slash == rest.npos ? S_IFREG : S_IFDIR);
    }
    children.assign(found.begin(), found.end());
  }
  std::vector<char> reply(size);
  size_t used = 0;
  for (size_t i = offset; i < children.size(); ++i) {
    const auto& [name, mode] = children[i];
    const struct stat status = Describe(prefix + name, mode);
    const size_t needed =
        fuse_add_direntry(request, reply.data() + used, size - used,
                          name.c_str(), &status, i + 1);
    if (needed > size - used) break;
    used += needed;
  }
  fuse_reply_buf(request, reply.data(), used);
}

void FuseFiles::Write(fuse_req_t request, fuse_ino_t inode, const char* data,
                      size_t size, off_t offset, fuse_file_info* file) {
  const absl::string_view value =
      absl::StripAsciiWhitespace(absl::string_view(data, size));
  if (size > kMaxValueBytes) {
    fuse_reply_err(request, EINVAL);
  } else if (value.empty() && offset > 0 && (file->flags & O_APPEND) == 0) {
    // Some programs send the newline after a value by itself.
    fuse_reply_write(request, size);
  } else {
    tasks_.Spawn(Assign(request, {PathOf(inode), std::string(value)}, size));
  }
}

io::Task<> FuseFiles::Assign(fuse_req_t request, Assignment assignment,
                             size_t size) {
  const absl::Status status = co_await controller_.Set({std::move(assignment)});
  if (status.ok()) {
    fuse_reply_write(request, size);
  } else {
    // An errno cannot carry the reason.
    LOG(INFO) << "refused: " << status.message();
    fuse_reply_err(request, ErrorNumber(status));
  }
}

}  // namespace

absl::StatusOr<std::unique_ptr<ControlFiles>> ControlFiles::Mount(
    io::SystemLoop& loop, Controller& controller, const std::string& parent,
    const std::string& directory) {
  auto files = std::make_unique<FuseFiles>(loop, controller, directory);
  if (absl::Status status = files->Start(absl::StrCat(parent, "/", directory));
      !status.ok()) {
    return status;
  }
  return files;
}

void RemoveStaleMount(const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) == 0 || errno == ENOENT) return;
  if (umount2(path.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW) == 0) return;
  const std::array<const char*, 5> command = {"fusermount3", "-uqz", "--",
                                              path.c_str(), nullptr};
  pid_t helper = 0;
  if (posix_spawnp(&helper, command[0], nullptr, nullptr,
                   const_cast<char* const*>(command.data()), environ) == 0) {
    waitpid(helper, nullptr, 0);
  }
}

}  // namespace nbdraid::control
