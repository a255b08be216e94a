#include "tools/crashtest/real/scratch_directory.h"

#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "control/control_files.h"

namespace nbdraid::crashtest {

namespace fs = std::filesystem;

absl::StatusOr<ScratchDirectory> MakeScratchDirectory() {
  std::error_code error;
  std::string directory =
      fs::temp_directory_path(error) / "nbdraid-crashtest.XXXXXX";
  if (error || mkdtemp(directory.data()) == nullptr) {
    return absl::UnavailableError(
        "cannot make a temporary directory; check TMPDIR");
  }
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread is at work.
  setenv("NBDRAID_RUN_DIR", directory.c_str(), 1);
  return ScratchDirectory{
      .nbdraid =
          fs::read_symlink("/proc/self/exe", error).replace_filename("nbdraid"),
      .directory = directory};
}

void RemoveScratchDirectory(const ScratchDirectory& scratch) {
  for (const char* folder : {"md", "cache"}) {
    control::RemoveStaleMount(
        absl::StrCat(scratch.directory, "/", kArrayName, "/", folder));
  }
  std::error_code ignored;
  fs::remove_all(scratch.directory, ignored);
}

}  // namespace nbdraid::crashtest
