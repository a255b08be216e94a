#ifndef NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_IMAGES_H_
#define NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_IMAGES_H_

#include <string>

#include "absl/status/status.h"
#include "tools/crashtest/array/drive_table.h"

namespace nbdraid::crashtest {

// Writes each disk to a sparse file in `directory`, which must not exist yet.
absl::Status SaveImages(DriveTable& drive_table, const std::string& directory);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_IMAGES_H_
