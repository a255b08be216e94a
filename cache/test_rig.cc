#include "cache/test_rig.h"

#include <algorithm>
#include <cstring>

#include "io/status_macros.h"

namespace nbdraid::cache {

io::Task<absl::Status> TestDisk::ReadV(uint64_t offset,
                                       std::span<const io::Bytes> pieces) {
  Request request = {.kind = 'r', .offset = offset, .length = 0};
  for (const io::Bytes piece : pieces) request.length += piece.size();
  co_await Wait(request, false);
  CO_RETURN_IF_ERROR(co_await MemoryDevice::ReadV(offset, pieces));
  co_await Wait(request, true);
  co_return absl::OkStatus();
}

io::Task<absl::Status> TestDisk::WriteV(uint64_t offset,
                                        std::span<const io::ConstBytes> pieces,
                                        io::Durability durability) {
  Data data;
  for (const io::ConstBytes piece : pieces)
    data.insert(data.end(), piece.begin(), piece.end());
  co_return co_await Change(
      {.kind = 'w', .offset = offset, .length = data.size()}, data, durability);
}

io::Task<absl::Status> TestDisk::Zero(uint64_t offset, uint64_t length,
                                      io::ZeroOptions options) {
  const Data zeros(length);
  co_return co_await Change({.kind = 'z', .offset = offset, .length = length},
                            zeros, options.durability);
}

io::Task<absl::Status> TestDisk::Flush() {
  CO_RETURN_IF_ERROR(co_await MemoryDevice::Flush());
  if (delay)
    co_await loop_.Sleep(delay({.kind = 'f', .offset = 0, .length = 0}, true));
  co_return powered_ ? absl::OkStatus() : absl::UnavailableError("no power");
}

Data TestDisk::Content(uint64_t offset, uint64_t length) const {
  Data data(length);
  Peek(offset, data);
  return data;
}

void TestDisk::PowerOff() {
  powered_ = false;
  FailReads(absl::UnavailableError("no power"));
  FailWrites(absl::UnavailableError("no power"));
  CutPower();
}

void TestDisk::RestorePower() {
  powered_ = true;
  FailReads(absl::OkStatus());
  FailWrites(absl::OkStatus());
}

io::Task<> TestDisk::Wait(Request request, bool answering) {
  if (!answering) requests.push_back(request);
  if (delay) co_await loop_.Sleep(delay(request, answering));
}

io::Task<absl::Status> TestDisk::Change(Request request, io::ConstBytes data,
                                        io::Durability durability) {
  co_await Wait(request, false);
  CO_RETURN_IF_ERROR(
      co_await MemoryDevice::WriteV(request.offset, {&data, 1}, durability));
  co_await Wait(request, true);
  co_return powered_ ? absl::OkStatus() : absl::UnavailableError("no power");
}

io::Task<absl::StatusOr<uint64_t>> TestHistory::BeginRun() {
  CO_RETURN_IF_ERROR(error);
  co_return ++stored;
}

Rig::Rig(uint64_t seed, uint64_t origin_bytes, uint32_t sector_bytes)
    : loop(seed),
      origin(loop, {.name = "origin", .size = origin_bytes}),
      ssd(std::make_shared<TestDisk>(
          loop, io::DeviceInfo{.name = "ssd",
                               .size = kMiB + kBucket,
                               .block_size = sector_bytes})) {
  // Each block differs from all others, and from zeros.
  Data block = Noise(kBlock);
  for (uint64_t offset = 0; offset < std::min(origin_bytes, 16 * kMiB);
       offset += kBlock) {
    std::memcpy(block.data(), &offset, sizeof(offset));
    origin.Poke(offset, block);
  }
  NewCache();
}

void Rig::Crash() {
  origin.PowerOff();
  ssd->PowerOff();
  history.error = absl::UnavailableError("no power");
  Stop();
  origin.RestorePower();
  ssd->RestorePower();
  history.error = absl::OkStatus();
}

void Rig::Start() {
  history.previous = history.stored;
  const Settings settings = cache->settings();
  NewCache();
  cache->Configure(settings);
  EXPECT_EQ(
      loop.Run(cache->Attach(ssd, {.reuse = true, .bucket_bytes = kBucket})),
      absl::OkStatus());
}

void Rig::Tune(const std::function<void(Settings&)>& change) {
  Settings settings = cache->settings();
  change(settings);
  cache->Configure(settings);
}

Data Rig::Noise(uint64_t length) {
  Data data(length);
  for (uint64_t at = 0; at < length; at += 256) {
    std::memset(&data[at], static_cast<int>(loop.Random() % 256),
                std::min<uint64_t>(256, length - at));
  }
  return data;
}

void Rig::Read(uint64_t offset, uint64_t length) {
  Data data(length);
  EXPECT_EQ(loop.Run(cache->Read(offset, data)), absl::OkStatus());
  EXPECT_TRUE(SameBytes(data, origin.Content(offset, length)))
      << length << " bytes at " << offset;
}

void Rig::ReadBlocks(uint64_t first, uint64_t count) {
  for (uint64_t i = count; i > 0; --i) Read((first + i - 1) * kBlock);
}

uint64_t Rig::HitsIn(uint64_t first, uint64_t count) {
  const Settings settings = cache->settings();
  // As streams, they leave the cache as it is.
  Tune([](Settings& s) { s.sequential_cutoff = 1; });
  const uint64_t before = Total(Statistic::kBypassHits);
  ReadBlocks(first, count);
  cache->Configure(settings);
  return Total(Statistic::kBypassHits) - before;
}

void Rig::Write(uint64_t offset, uint64_t length) {
  EXPECT_EQ(loop.Run(cache->Write(offset, Noise(length))), absl::OkStatus());
}

void Rig::NewCache() {
  notices.clear();
  cache = std::make_unique<Cache>(
      loop, origin, history,
      [this](const std::string& text) { notices += text + "\n"; });
}

}  // namespace nbdraid::cache
