#include "tools/launch/arrivals.h"

#include <sys/stat.h>

#include <filesystem>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "tools/launch/run_directory.h"

namespace nbdraid::tools {
namespace {

namespace fs = std::filesystem;

fs::path FolderOf(const fs::path& run_directory, const std::string& array) {
  return run_directory / ".incremental" / array;
}

}  // namespace

absl::StatusOr<std::vector<std::string>> NoteArrival(
    const std::string& array, const raid::Uuid& device_uuid,
    const std::string& device) {
  ASSIGN_OR_RETURN(const std::string run_directory, RunDirectory());
  mkdir(run_directory.c_str(), S_IRWXU);
  const fs::path folder = FolderOf(run_directory, array);
  const fs::path link = folder / raid::FormatUuid(device_uuid);
  std::error_code error;
  fs::create_directories(folder, error);
  if (!error) fs::remove(link, error);
  if (!error) fs::create_symlink(device, link, error);
  if (error && error != std::errc::file_exists) {
    return absl::UnavailableError(
        absl::StrCat("cannot make ", link.string(), ": ", error.message()));
  }
  std::vector<std::string> devices;
  for (const fs::path& each : fs::directory_iterator(folder, error))
    devices.push_back(fs::read_symlink(each, error));
  return devices;
}

void ForgetArrivals(const std::string& array) {
  std::error_code ignored;
  if (const absl::StatusOr<std::string> run = RunDirectory(); run.ok())
    fs::remove_all(FolderOf(*run, array), ignored);
}

}  // namespace nbdraid::tools
