#ifndef NBDRAID_IO_SYSTEM_SYSTEM_FIXTURE_H_
#define NBDRAID_IO_SYSTEM_SYSTEM_FIXTURE_H_

#include <filesystem>
#include <memory>
#include <string>

#include "gtest/gtest.h"
#include "io/system/system_loop.h"

namespace nbdraid::io {

// A real loop and an empty directory. The parameter is use_io_uring.
class SystemFixture : public testing::TestWithParam<bool> {
 public:
  SystemFixture() { std::filesystem::create_directories(directory_); }
  ~SystemFixture() override { std::filesystem::remove_all(directory_); }

 protected:
  std::string Path(const std::string& name) const { return directory_ / name; }

  const std::unique_ptr<SystemLoop> loop_ =
      SystemLoop::Create({.use_io_uring = GetParam()}).value();
  // Bazel's directory for tests has too long a name for a Unix socket.
  const std::filesystem::path directory_ =
      "/tmp/nbdraid-test-" + std::to_string(loop_->Random());
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_SYSTEM_FIXTURE_H_
