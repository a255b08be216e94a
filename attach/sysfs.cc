#include "attach/sysfs.h"

#include <fcntl.h>
#include <unistd.h>

#include <fstream>

#include "glog/logging.h"
#include "io/system/unique_fd.h"

namespace nbdraid::attach {

std::string ReadLine(const std::string& path) {
  std::ifstream file(path);
  std::string line;
  std::getline(file, line);
  return line;
}

std::string SysfsDirectory(const DeviceId& id) {
  return "/sys/block/" + id.disk();
}

void WriteSysfs(const DeviceId& id, const char* file,
                const absl::AlphaNum& value) {
  const std::string path = absl::StrCat(SysfsDirectory(id), "/", file);
  const io::UniqueFd fd(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  if (!fd.valid() || write(fd.get(), value.data(), value.size()) < 0)
    PLOG(WARNING) << "cannot write " << value.Piece() << " to " << path;
}

}  // namespace nbdraid::attach
