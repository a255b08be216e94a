#include "tools/crashtest/campaign/images.h"

#include <filesystem>
#include <fstream>
#include <system_error>

#include "absl/strings/str_cat.h"

namespace nbdraid::crashtest {
namespace {

bool Save(const io::SimulatedDisk& disk, const std::filesystem::path& path) {
  std::ofstream file(path, std::ios::binary);
  io::DiskPage page;
  for (uint64_t offset = 0; offset < disk.info().size; offset += page.size()) {
    const bool last = offset + page.size() == disk.info().size;
    if (!last && disk.content().HasHole(offset, page.size())) continue;
    disk.content().Read(offset, page);
    file.seekp(static_cast<std::streamoff>(offset));
    file.write(reinterpret_cast<const char*>(page.data()), io::kPageSize);
  }
  file.close();
  return file.good();
}

}  // namespace

absl::Status SaveImages(DriveTable& drive_table, const std::string& directory) {
  std::error_code error;
  if (!std::filesystem::create_directories(directory, error)) {
    return absl::UnavailableError(absl::StrCat(
        directory, ": ", error ? error.message() : "it exists already"));
  }
  for (const Drive& drive : drive_table.drives()) {
    const std::string path =
        absl::StrCat(directory, "/", drive.disk.info().name, ".img");
    if (!Save(drive.disk, path))
      return absl::UnavailableError(absl::StrCat(path, ": cannot be written"));
  }
  return absl::OkStatus();
}

}  // namespace nbdraid::crashtest
