#include "tests/fuzz/damaged_array.h"

#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "glog/logging.h"
#include "tests/fuzz/damage.h"
#include "tests/fuzz/specimen.h"
#include "tools/crashtest/checker/client.h"
#include "tools/crashtest/simulation/server_run.h"
#include "tools/crashtest/simulation/watched_loop.h"

// No device here is this large, so only an unchecked field can ask for more.
// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" const char* __asan_default_options() {
  return "max_allocation_size_mb=65";
}

namespace nbdraid::fuzz {
namespace {

using crashtest::ContentModel;
using io::Task;
using Kind = Specimen::Kind;

constexpr uint64_t kMostSectorsUsed = 512;

void CheckMessage(const absl::Status& status) {
  CHECK(status.ok() || (!status.message().empty() &&
                        !absl::StrContains(status.message(), '\n')))
      << status;
}

// The holes of `before` that are outside its data area and its metadata must be
// holes still.
void CheckBounds(const io::SimulatedDisk& before,
                 const io::SimulatedDisk& after,
                 const raid::Superblock& superblock) {
  const bool journal = superblock.role() == raid::kRoleJournal;
  const uint64_t data_end =
      superblock.data_offset +
      (journal ? superblock.data_sectors : superblock.member_sectors);
  const uint64_t list = superblock.super_offset + superblock.bad_block_offset;
  for (uint64_t sector = 0; sector * io::kSectorSize < before.info().size;
       sector += raid::kSectorsPerPage) {
    if (sector == superblock.data_offset) sector = data_end;
    if (sector == list || sector * io::kSectorSize >= before.info().size)
      continue;
    CHECK(!before.content().HasHole(sector * io::kSectorSize, 1) ||
          after.content().HasHole(sector * io::kSectorSize, 1))
        << before.info().name << " was written at sector " << sector;
  }
}

class Attempt {
 public:
  Attempt(io::Loop& loop, FuzzedDataProvider& input, Specimen& specimen)
      : loop_(loop),
        specimen_(specimen),
        start_{.read_only = input.ConsumeIntegralInRange(0, 3) == 3,
               .force = input.ConsumeBool()},
        absent_(input.ConsumeIntegralInRange<size_t>(0, 15)),
        server_run_(
            loop, random_, report_,
            {.slowest_microseconds = 100, .read_only = start_.read_only}) {}

  Task<absl::Status> Run() {
    std::vector<bool> labelled;
    labelled.reserve(specimen_.disks.size());
    for (io::SimulatedDisk& disk : specimen_.disks)
      labelled.push_back(co_await IsLabelled(disk));
    CheckMessage((co_await raid::ExamineJournal(
                      loop_, server_run_.Attach(specimen_.disks.back())))
                     .status());

    const raid::StartedArray array = co_await Assemble();
    if (array.ok()) co_await DriveRole(**array);
    for (size_t i = 0; i < labelled.size(); ++i) {
      CHECK(!labelled[i] || co_await IsLabelled(specimen_.disks[i]))
          << "the superblock of disk " << i << " was overwritten";
    }
    CHECK(!report_.failure()) << report_.failure().value_or("");
    co_return array.status();
  }

 private:
  Task<bool> IsLabelled(io::SimulatedDisk& disk) {
    const absl::Status status =
        (co_await raid::ReadSuperblock(*server_run_.Attach(disk))).status();
    CheckMessage(status);
    co_return status.ok();
  }

  Task<raid::StartedArray> Assemble() {
    raid::AssembleOptions options{.run_degraded = true};
    for (size_t i = 0; i < specimen_.disks.size(); ++i) {
      if (i != absent_)
        options.devices.push_back(server_run_.Attach(specimen_.disks[i]));
    }
    raid::StartedArray array =
        co_await raid::AssembleArray(loop_, std::move(options), start_);
    CheckMessage(array.status());
    co_return array;
  }

  // Any request may fail, but one that does not must be right.
  crashtest::Client ClientOf(raid::Array& array, ContentModel& model) {
    return {{loop_, random_, report_, server_run_, model},
            array,
            [](crashtest::Sectors, const absl::Status& error) {
              CheckMessage(error);
              return true;
            }};
  }

  Task<> DriveRole(raid::Array& array) {
    ContentModel model(
        std::min(kMostSectorsUsed, array.info().size / io::kSectorSize));
    model.Excuse({0, model.sectors()}, ContentModel::Damage::kGarbage);
    crashtest::Client client = ClientOf(array, model);
    co_await client.ReadAll();
    co_await client.WriteAll();
    CheckMessage(co_await array.Drain());
    CheckMessage(co_await array.Stop());
    if (const raid::StartedArray again = co_await Assemble(); again.ok()) {
      if ((*again)->info().size == array.info().size)
        co_await ClientOf(**again, model).ReadAll();
      CheckMessage(co_await (*again)->Stop());
    }
  }

  io::Loop& loop_;
  Specimen& specimen_;
  raid::StartOptions start_;
  size_t absent_;
  crashtest::Coverage coverage_;
  crashtest::Report report_{coverage_, /*verbose=*/false};
  io::RandomSource random_{1};
  crashtest::ServerRun server_run_;
};

Kind ChooseKind(Part part, FuzzedDataProvider& input) {
  const bool journal =
      part == Part::kLog || (part == Part::kSuperblock && input.ConsumeBool());
  if (input.ConsumeBool())
    return journal ? Kind::kRaid5Journal : Kind::kRaid5Bitmap;
  return journal ? Kind::kRaid6Journal : Kind::kRaid6Bitmap;
}

}  // namespace

absl::Status TryDamagedArray(Part part, std::span<const uint8_t> input) {
  FuzzedDataProvider provider(input.data(), input.size());
  const Specimen& original = Specimen::Get(ChooseKind(part, provider));
  Specimen specimen = original;
  crashtest::WatchedLoop loop;
  Attempt attempt(loop, provider, specimen);
  switch (part) {
    case Part::kSuperblock:
      DamageSuperblocks(provider, specimen);
      break;
    case Part::kBitmap:
      DamageBitmaps(provider, specimen);
      break;
    case Part::kLog:
      DamageLog(provider, specimen);
      break;
  }
  const absl::Status refusal = loop.RunWatched(attempt.Run());
  // A damaged superblock may well name other areas.
  for (size_t i = 0; part != Part::kSuperblock && i < specimen.disks.size();
       ++i) {
    CheckBounds(original.disks[i], specimen.disks[i], original.superblocks[i]);
  }
  return refusal;
}

}  // namespace nbdraid::fuzz
