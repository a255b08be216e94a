// The processor time of the engine's hot paths, with no sockets and no disks.
// The devices are memory, so each figure includes copying to or from them.

#include <benchmark/benchmark.h>
#include <glog/logging.h>

#include <memory>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/crc32c.h"
#include "io/memory_device.h"
#include "io/simulated_loop.h"
#include "raid/start.h"

namespace nbdraid::bench {
namespace {

using io::kKiB;
using io::kMiB;

class MemoryArray {
 public:
  MemoryArray(raid::Level level, int members) {
    raid::CreateOptions options{
        .level = level, .chunk_bytes = 64 * kKiB, .assume_clean = true};
    for (int slot = 0; slot < members; ++slot)
      options.members.push_back(NewDevice(absl::StrCat("disk", slot)));
    options.journals.push_back(NewDevice("journal"));
    array_ = loop_.Run(raid::CreateArray(loop_, std::move(options))).value();
  }
  ~MemoryArray() { Await(array_->Stop()); }

  void Await(io::Task<absl::Status> task) {
    const absl::Status status = loop_.Run(std::move(task));
    CHECK(status.ok()) << status;
  }

  // Times requests of the benchmark's size, at random places.
  template <typename Request>
  void Measure(benchmark::State& state, Request request) {
    const io::Buffer buffer = io::Buffer::Zeroed(state.range(0));
    const uint64_t places = array_->info().size / buffer.size();
    std::mt19937_64 random(1);
    for (auto _ : state)
      Await(request(random() % places * buffer.size(), buffer.bytes()));
    state.SetBytesProcessed(state.iterations() * state.range(0));
  }

  raid::Array* operator->() { return array_.get(); }

 private:
  raid::DevicePtr NewDevice(std::string name) {
    return std::make_shared<io::MemoryDevice>(
        loop_, io::DeviceInfo{.name = std::move(name), .size = 32 * kMiB});
  }

  io::SimulatedLoop loop_;
  std::unique_ptr<raid::Array> array_;
};

void Write(benchmark::State& state, raid::Level level, int members,
           raid::JournalMode mode) {
  MemoryArray array(level, members);
  array.Await(array->Configure({.journal_mode = mode}));
  array.Measure(state, [&](uint64_t offset, io::Bytes bytes) {
    return array->Write(offset, bytes);
  });
}

void Read(benchmark::State& state, raid::Level level, int members, int failed) {
  MemoryArray array(level, members);
  for (int number = 0; number < failed; ++number)
    array.Await(array->Fail(number));
  array.Measure(state, [&](uint64_t offset, io::Bytes bytes) {
    return array->Read(offset, bytes);
  });
}

void PageChecksum(benchmark::State& state) {
  const io::Buffer page = io::Buffer::Zeroed(io::kPageSize);
  for (auto _ : state) benchmark::DoNotOptimize(io::Crc32c(0, page.bytes()));
  state.SetBytesProcessed(state.iterations() * io::kPageSize);
}

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->Arg(4 * kKiB)->Arg(kMiB);
}

using enum raid::JournalMode;
using enum raid::Level;

BENCHMARK_CAPTURE(Write, raid5_through, kRaid5, 4, kWriteThrough)->Apply(Sizes);
BENCHMARK_CAPTURE(Write, raid5_back, kRaid5, 4, kWriteBack)->Apply(Sizes);
BENCHMARK_CAPTURE(Write, raid6_through, kRaid6, 8, kWriteThrough)->Apply(Sizes);
BENCHMARK_CAPTURE(Read, raid5, kRaid5, 4, 0)->Apply(Sizes);
BENCHMARK_CAPTURE(Read, raid5_less_one, kRaid5, 4, 1)->Apply(Sizes);
BENCHMARK_CAPTURE(Read, raid6_less_two, kRaid6, 8, 2)->Apply(Sizes);
BENCHMARK(PageChecksum);

}  // namespace

}  // namespace nbdraid::bench
