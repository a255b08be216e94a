#ifndef NBDRAID_NBD_TESTING_SERVER_FIXTURE_H_
#define NBDRAID_NBD_TESTING_SERVER_FIXTURE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "io/system/stream.h"
#include "nbd/protocol.h"
#include "nbd/server.h"

namespace nbdraid::nbd {

using Data = std::vector<std::byte>;

Data SeededData(size_t size, uint64_t seed = 1);

// A client whose calls run the loop until they end.
class TestClient {
 public:
  struct OptionAnswer {
    OptionReply type;
    Data data;
  };
  struct Answer {
    uint64_t cookie = 0;
    Error error = Error::kNone;
    Data data;
  };

  TestClient(io::Loop& loop, std::unique_ptr<io::Stream> stream)
      : loop_(&loop), stream_(std::move(stream)) {}

  void Send(io::ConstBytes bytes);
  void Send(const Encoder& message) { Send(message.bytes()); }
  Data Receive(size_t size);
  // Waits for a byte, and says whether the end came instead.
  bool HungUp();

  void Greet(uint32_t flags = kFixedNewstyle | kNoZeroes);
  OptionAnswer NextOptionAnswer();
  // Every reply to an option, up to the last.
  std::vector<OptionAnswer> Ask(Option option, const Encoder& data = {});
  OptionReply Verdict(Option option, const Encoder& data = {}) {
    return Ask(option, data).back().type;
  }

  // A simple reply does not say how much data follows it.
  Answer NextAnswer(size_t simple_data_size = 0);
  Answer Call(Command command, uint64_t offset, uint32_t length,
              uint16_t flags = 0);
  Error Write(uint64_t offset, const Data& data, uint16_t flags = 0);

 private:
  io::Loop* loop_;
  std::unique_ptr<io::Stream> stream_;
};

// A server of one disk, named "disk" and "".
class ServerFixture : public testing::Test {
 protected:
  static constexpr uint64_t kDiskBytes = 8 * io::kGiB;

  // A disk that can be made read-only while it is served, and that remembers
  // how it was zeroed.
  struct Disk : io::MemoryDevice {
    using MemoryDevice::MemoryDevice;
    const io::DeviceInfo& info() const override { return shown; }
    io::Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                                io::ZeroOptions options) override {
      last_zero = options;
      return MemoryDevice::Zero(offset, length, options);
    }

    io::ZeroOptions last_zero;
    io::DeviceInfo shown = MemoryDevice::info();
  };

  ServerFixture() { Restart({}); }
  void TearDown() override { Shutdown(); }

  void Restart(ServerOptions options);
  int Shutdown() { return server_ ? loop_.Run(server_->Shutdown()) : 0; }
  void Pass(absl::Duration time) { loop_.Run(loop_.Sleep(time)); }
  Data OnDisk(uint64_t offset, size_t size) const;

  TestClient Connect(size_t socket_bytes = 200'001);
  TestClient Greeted();
  TestClient Attach(bool structured = true);

  io::SimulatedLoop loop_;
  Disk disk_{
      loop_,
      {.name = "disk", .size = kDiskBytes, .preferred_size = 192 * io::kKiB}};
  std::unique_ptr<Server> server_;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TESTING_SERVER_FIXTURE_H_
