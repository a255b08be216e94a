#ifndef NBDRAID_TOOLS_LAUNCH_ARRAY_DIRECTORY_H_
#define NBDRAID_TOOLS_LAUNCH_ARRAY_DIRECTORY_H_

#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "io/system/unique_fd.h"

namespace nbdraid::tools {

// A killed server keeps its locks for a moment, while the kernel takes it
// apart.
inline constexpr absl::Duration kLockPatience = absl::Seconds(2);

// The sole right to an array's name, held as a lock on its directory. The
// directory goes when this does, unless it has a handover. That stays, with the
// log.
class ArrayDirectory {
 public:
  // Makes the directory, or clears out what a killed server left in it.
  // AlreadyExists means that a live server has it.
  static absl::StatusOr<std::unique_ptr<ArrayDirectory>> Claim(
      const std::string& name);

  // Whether a live server has the directory at `path`.
  static bool IsHeld(const std::string& path);

  ~ArrayDirectory();

  const std::string& path() const { return path_; }
  std::string PathOf(const char* file) const { return path_ + "/" + file; }

 private:
  ArrayDirectory(std::string path, io::UniqueFd lock)
      : path_(std::move(path)), lock_(std::move(lock)) {}

  void Clear() const;

  const std::string path_;
  const io::UniqueFd lock_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_LAUNCH_ARRAY_DIRECTORY_H_
