#include "tests/engine/array_fixture.h"

#include <algorithm>
#include <cstring>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;
using io::Task;

void Fill(io::Bytes page, uint64_t number, uint32_t version) {
  std::memset(page.data(), static_cast<int>(version), page.size());
  const uint64_t stamp = version == 0 ? 0 : number << 32 | version;
  std::memcpy(page.data(), &stamp, sizeof(stamp));
}

}  // namespace

std::vector<uint64_t> Sequential(uint64_t count, uint64_t size) {
  std::vector<uint64_t> offsets(count);
  for (uint64_t i = 0; i < count; ++i) offsets[i] = i * size;
  return offsets;
}

std::vector<uint64_t> Shuffled(uint64_t count, uint64_t bytes) {
  std::mt19937_64 random(1);
  std::vector<uint64_t> pass = Sequential(bytes / kPageSize, kPageSize);
  std::vector<uint64_t> offsets;
  for (uint64_t i = 0; i < count; ++i) {
    const uint64_t next = i % pass.size();
    std::swap(pass[next], pass[next + random() % (pass.size() - next)]);
    offsets.push_back(pass[next]);
  }
  return offsets;
}

void ArrayFixture::TearDown() {
  if (array_) EXPECT_OK(Stop());
}

ArrayFixture::Disk ArrayFixture::NewDisk(uint64_t bytes,
                                         absl::Duration latency) {
  return std::make_shared<io::MemoryDevice>(
      loop_,
      io::DeviceInfo{.name = absl::StrCat("disk", disks_++),
                     .size = bytes,
                     .block_size = io::kSectorSize},
      latency);
}

void ArrayFixture::Create() {
  for (int slot = 0; slot < member_count_; ++slot)
    members_.push_back(NewDisk(member_bytes_, member_latency_));
  if (journal_bytes_ > 0) journal_ = NewDisk(journal_bytes_);
  CreateOptions options = create_;
  options.members.assign(members_.begin(), members_.end());
  if (journal_) options.journals.push_back(journal_);
  start_.notice = [this](const std::string& line) { notices_ += line + "\n"; };
  StartedArray array = loop_.Run(CreateArray(loop_, options, start_));
  ASSERT_OK(array.status());
  array_ = *std::move(array);
  for (const Disk& member : members_) member->traffic() = {};
  if (journal_) journal_->traffic() = {};
}

absl::Status ArrayFixture::Stop() {
  return loop_.Run(std::exchange(array_, nullptr)->Stop());
}

void ArrayFixture::Kill() {
  std::vector<Disk> disks = members_;
  if (journal_) disks.push_back(journal_);
  for (const Disk& disk : disks) {
    disk->FailReads(absl::UnavailableError("killed"));
    disk->FailWrites(absl::UnavailableError("killed"));
  }
  Stop().IgnoreError();
  for (const Disk& disk : disks) {
    disk->FailReads(absl::OkStatus());
    disk->FailWrites(absl::OkStatus());
  }
}

absl::Status ArrayFixture::Assemble(std::vector<DevicePtr> devices,
                                    bool force) {
  StartOptions start = start_;
  start.force = force;
  ASSIGN_OR_RETURN(
      array_, loop_.Run(AssembleArray(
                  loop_, {.devices = std::move(devices), .run_degraded = true},
                  start)));
  return absl::OkStatus();
}

std::vector<DevicePtr> ArrayFixture::AllDevices() const {
  std::vector<DevicePtr> devices(members_.begin(), members_.end());
  if (journal_) devices.push_back(journal_);
  return devices;
}

Task<absl::Status> ArrayFixture::WritePages(uint64_t offset, uint64_t size) {
  const io::Buffer data(size);
  const uint32_t version = ++last_version_;
  const uint64_t first = offset / kPageSize;
  const uint64_t pages = size / kPageSize;
  versions_.resize(std::max<size_t>(versions_.size(), first + pages));
  for (uint64_t i = 0; i < pages; ++i) {
    Fill(data.bytes().subspan(i * kPageSize, kPageSize), first + i, version);
    versions_[first + i] = version;
  }
  co_return co_await array_->Write(offset, data.bytes());
}

absl::Status ArrayFixture::Play(const Workload& workload) {
  return loop_.Run(PlayAll(workload));
}

Task<absl::Status> ArrayFixture::PlayAll(const Workload& workload) {
  io::Semaphore depth(loop_, workload.depth);
  io::TaskGroup writes(loop_);
  for (const uint64_t offset : workload.offsets) {
    io::Semaphore::Permit permit = co_await depth.Acquire();
    if (time_per_mib_ > absl::ZeroDuration())
      co_await loop_.Sleep(time_per_mib_ * workload.size / io::kMiB);
    writes.Spawn(PlayOne(workload, offset, std::move(permit)));
  }
  co_return co_await writes.Join();
}

Task<absl::Status> ArrayFixture::PlayOne(const Workload& workload,
                                         uint64_t offset,
                                         io::Semaphore::Permit permit) {
  const io::Semaphore::Permit held = std::move(permit);
  CO_RETURN_IF_ERROR(co_await WritePages(offset, workload.size));
  co_return workload.flush_each ? co_await array_->Flush() : absl::OkStatus();
}

absl::Status ArrayFixture::Read(uint64_t offset, uint64_t size) {
  const io::Buffer data(size);
  RETURN_IF_ERROR(loop_.Run(array_->Read(offset, data.bytes())));
  const io::Buffer expected(kPageSize);
  for (uint64_t at = 0; at < size; at += kPageSize) {
    const uint64_t page = (offset + at) / kPageSize;
    Fill(expected.bytes(), page, page < versions_.size() ? versions_[page] : 0);
    if (std::memcmp(data.data() + at, expected.data(), kPageSize) != 0)
      return absl::InternalError(absl::StrCat("wrong data in page ", page));
  }
  return absl::OkStatus();
}

absl::Status ArrayFixture::Verify() {
  for (uint64_t page = 0; page < versions_.size(); ++page) {
    uint64_t count = 0;
    while (count < 256 && page + count < versions_.size() &&
           versions_[page + count] != 0) {
      ++count;
    }
    if (count == 0) continue;
    RETURN_IF_ERROR(Read(page * kPageSize, count * kPageSize));
    page += count - 1;
  }
  return absl::OkStatus();
}

void ArrayFixture::WaitForSync() {
  const absl::Time deadline = loop_.Now() + absl::Hours(1);
  while (array_->Status().sync.action != SyncAction::kIdle) {
    ASSERT_LT(loop_.Now(), deadline);
    Pass(absl::Milliseconds(10));
  }
}

uint64_t ArrayFixture::Scrub(SyncAction action) {
  EXPECT_OK(loop_.Run(array_->SetSyncAction(action)));
  WaitForSync();
  return array_->Status().sync.mismatch_sectors;
}

io::MemoryDevice::Traffic ArrayFixture::MemberTraffic() const {
  io::MemoryDevice::Traffic sum;
  for (const Disk& member : members_) {
    const io::MemoryDevice::Traffic& traffic = member->traffic();
    sum.reads += traffic.reads;
    sum.bytes_read += traffic.bytes_read;
    sum.writes += traffic.writes;
    sum.bytes_written += traffic.bytes_written;
    sum.flushes += traffic.flushes;
  }
  return sum;
}

}  // namespace nbdraid::raid
