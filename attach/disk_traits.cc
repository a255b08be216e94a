#include "attach/disk_traits.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "attach/sysfs.h"

namespace nbdraid::attach {
namespace {

std::string QueueAttribute(dev_t disk, const char* name) {
  const std::string directory =
      absl::StrCat("/sys/dev/block/", major(disk), ":", minor(disk));
  const bool partition = !ReadLine(directory + "/partition").empty();
  return ReadLine(
      absl::StrCat(directory, partition ? "/.." : "", "/queue/", name));
}

}  // namespace

bool IsRotational(const std::string& path) {
  struct stat file{};
  return stat(path.c_str(), &file) == 0 &&
         QueueAttribute(S_ISBLK(file.st_mode) ? file.st_rdev : file.st_dev,
                        "rotational") == "1";
}

uint32_t SectorBytes(const std::string& path) {
  struct stat file{};
  uint32_t bytes = 0;
  const bool known =
      stat(path.c_str(), &file) == 0 && S_ISBLK(file.st_mode) &&
      absl::SimpleAtoi(QueueAttribute(file.st_rdev, "logical_block_size"),
                       &bytes);
  return known ? bytes : io::kSectorSize;
}

}  // namespace nbdraid::attach
