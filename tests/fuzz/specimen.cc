#include "tests/fuzz/specimen.h"

#include <array>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "glog/logging.h"
#include "tools/crashtest/checker/client.h"
#include "tools/crashtest/simulation/server_run.h"
#include "tools/crashtest/simulation/watched_loop.h"

namespace nbdraid::fuzz {
namespace {

using crashtest::ServerRun;
using Kind = Specimen::Kind;

constexpr int kMembers = 4;
constexpr uint64_t kChunkBytes = 8 * io::kKiB;

io::Task<Specimen> Make(io::Loop& loop, raid::Level level, bool journal) {
  Specimen specimen;
  for (int i = 0; i < kMembers + (journal ? 1 : 0); ++i) {
    const uint64_t size =
        i < kMembers ? raid::kMinMemberBytes : raid::kMinJournalBytes;
    specimen.disks.emplace_back(
        io::DeviceInfo{
            .name = absl::StrCat("disk", i), .size = size, .block_size = 512},
        nullptr);
  }
  crashtest::Coverage coverage;
  crashtest::Report report(coverage, /*verbose=*/false);
  io::RandomSource random(1);
  ServerRun server_run(loop, random, report, {});
  raid::CreateOptions options{.level = level,
                              .chunk_bytes = kChunkBytes,
                              .member_bytes = 8 * kChunkBytes,
                              .metadata = level == raid::Level::kRaid5
                                              ? raid::Metadata::k12
                                              : raid::Metadata::k10,
                              .bitmap = !journal,
                              .assume_clean = true};
  if (!journal) options.bitmap_chunk_bytes = 2 * kChunkBytes;
  for (io::SimulatedDisk& disk : specimen.disks) {
    (options.members.size() < kMembers ? options.members : options.journals)
        .push_back(server_run.Attach(disk));
  }
  const std::unique_ptr<raid::Array> array =
      (co_await raid::CreateArray(loop, std::move(options))).value();
  crashtest::ContentModel model(array->info().size / io::kSectorSize);
  crashtest::Client client({loop, random, report, server_run, model}, *array);
  const crashtest::RequestMix load{.requests = 6, .depth = 2, .longest = 32};
  co_await client.Run(load);
  if (journal) {
    CHECK((co_await array->Configure(
               {.journal_mode = raid::JournalMode::kWriteBack}))
              .ok());
  }
  co_await client.Run(load);
  server_run.Cut();
  (co_await array->Stop()).IgnoreError();

  ServerRun next(loop, random, report, {});
  for (io::SimulatedDisk& disk : specimen.disks) {
    specimen.superblocks.push_back(
        (co_await raid::ReadSuperblock(*next.Attach(disk))).value());
  }
  if (journal) {
    specimen.log = (co_await raid::ExamineJournal(
                        loop, next.Attach(specimen.disks.back())))
                       .value();
  }
  CHECK(!report.failure());
  co_return specimen;
}

Specimen Make(raid::Level level, bool journal) {
  crashtest::WatchedLoop loop;
  return loop.RunWatched(Make(loop, level, journal));
}

}  // namespace

const Specimen& Specimen::Get(Kind kind) {
  using raid::Level;
  static const std::array kSpecimens{
      Make(Level::kRaid5, true), Make(Level::kRaid6, true),
      Make(Level::kRaid5, false), Make(Level::kRaid6, false)};
  return kSpecimens.at(static_cast<size_t>(kind));
}

}  // namespace nbdraid::fuzz
