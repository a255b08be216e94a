#include <array>
#include <random>
#include <vector>

#include "gtest/gtest.h"
#include "nbd/testing/fuzz_session.h"
#include "nbd/testing/messages.h"

namespace nbdraid::nbd {
namespace {

uint64_t NearALimit(std::mt19937_64& random) {
  constexpr std::array<uint64_t, 8> kLimits = {
      0,  2, 512, 4096, kFuzzDiskBytes, kMaxPayloadBytes, uint64_t{1} << 32,
      999};
  return kLimits[random() % kLimits.size()] + random() % 3 - 1;
}

// A plausible session with a few bytes damaged.
std::vector<std::byte> MakeInput(uint64_t seed) {
  std::mt19937_64 random(seed);
  const auto mode = static_cast<uint8_t>(random());
  Encoder input = Encoder().Put(mode);
  if ((mode & kFuzzAttached) == 0) {
    input.Append(ClientFlags().bytes());
    for (uint64_t left = random() % 4; left > 0; --left) {
      const std::array data = {Encoder(), ExportChoice("a"),
                               ContextQuery("a", kAllocationContext)};
      input.Append(OptionMessage(static_cast<Option>(random() % 12),
                                 data[random() % data.size()])
                       .bytes());
    }
    input.Append(OptionMessage(Option::kGo, ExportChoice("a")).bytes());
  }
  for (int i = 0; i < 20; ++i) {
    const auto command = static_cast<Command>(random() % 9);
    if (command == Command::kDisconnect && i < 15) continue;
    const auto length = static_cast<uint32_t>(NearALimit(random));
    const uint16_t flags = random() % 4 == 0 ? 1 << random() % 6 : 0;
    input.Append(
        RequestMessage(command, NearALimit(random), length, flags).bytes());
    if (command == Command::kWrite && length <= kFuzzDiskBytes)
      input.Append(std::vector<std::byte>(length));
  }
  std::vector<std::byte> bytes(input.bytes().begin(), input.bytes().end());
  for (uint64_t left = random() % 3; left > 0; --left) {
    bytes[random() % 300] = static_cast<std::byte>(random());
  }
  return bytes;
}

TEST(SeededFuzzTest, NoSessionHarmsTheServer) {
  int sessions_that_read = 0;
  int sessions_that_wrote = 0;
  for (uint64_t seed = 0; seed < 5000; ++seed) {
    const io::MemoryDevice::Traffic traffic = FuzzSession(MakeInput(seed));
    sessions_that_read += traffic.reads > 0 ? 1 : 0;
    sessions_that_wrote += traffic.writes > 0 ? 1 : 0;
  }
  EXPECT_GT(sessions_that_read, 500);
  EXPECT_GT(sessions_that_wrote, 100);
}

}  // namespace

}  // namespace nbdraid::nbd
