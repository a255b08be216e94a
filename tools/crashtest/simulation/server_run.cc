#include "tools/crashtest/simulation/server_run.h"

#include <algorithm>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "io/status_macros.h"

namespace nbdraid::crashtest {
namespace {

using io::Durability;
using io::Task;

absl::Status Gone() { return absl::UnavailableError("the device has gone"); }
absl::Status IoError() { return absl::InternalError("injected I/O error"); }

}  // namespace

class ServerRun::Port final : public io::BlockDevice {
 public:
  Port(ServerRun& server_run, io::SimulatedDisk& disk, io::DeviceInfo info)
      : server_run_(server_run),
        random_(server_run.random_),
        disk_(disk),
        info_(std::move(info)),
        faults_(disk.faults()),
        slowest_(random_.Skewed(server_run.options_.slowest_microseconds)),
        zeroes_slowly_(random_.OneIn(12)) {}

  const io::DeviceInfo& info() const override { return info_; }

  Task<absl::Status> ReadV(uint64_t offset,
                           std::span<const io::Bytes> pieces) override {
    const Request request{"read", offset, Measure(pieces)};
    CO_RETURN_IF_ERROR(Admit(request));
    const bool early = random_.OneIn(2);
    if (early) Copy(offset, pieces);
    absl::Status status = co_await Travel();
    if (status.ok() && faults_.CoversBadPage(offset, request.length)) {
      status = absl::DataLossError("injected bad sector");
    }
    if (status.ok() && faults_.Unreadable(offset, request.length)) {
      ++faults_.read_errors;
      status = absl::DataLossError("injected read error");
    }
    if (!status.ok()) {
      for (const io::Bytes piece : pieces)
        std::ranges::fill(piece, std::byte{0xee});
    } else if (!early) {
      Copy(offset, pieces);
    }
    co_return Answer(request, std::move(status));
  }

  Task<absl::Status> WriteV(uint64_t offset,
                            std::span<const io::ConstBytes> pieces,
                            Durability durability) override {
    const bool durable = durability == Durability::kDurable;
    return Modify({durable ? "write+fua" : "write", offset, Measure(pieces)},
                  durability,
                  [=] { return io::DiskChange::Of(offset, pieces); });
  }

  Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                          io::ZeroOptions options) override {
    if (options.only_if_fast && zeroes_slowly_)
      return io::Ready(absl::UnimplementedError("no fast zeroing"));
    const bool durable = options.durability == Durability::kDurable;
    return Modify({durable ? "zero+fua" : "zero", offset, length,
                   !options.may_deallocate},
                  options.durability, [=] {
                    return io::DiskChange::Zeros(offset, length,
                                                 options.may_deallocate);
                  });
  }

  // Like many real disks, it drops only some of what it is told to.
  Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                          Durability durability) override {
    if (length == 0) return io::Ready(absl::OkStatus());
    const uint64_t block = info().block_size;
    const uint64_t dropped =
        block * random_.Between(1, io::DivideUp(length, block));
    return Modify({"trim", offset, length, false}, durability, [=] {
      return io::DiskChange::Zeros(offset, dropped, /*as_hole=*/true);
    });
  }

  Task<absl::Status> Flush() override {
    const Request request{"flush"};
    CO_RETURN_IF_ERROR(Admit(request));
    const io::SimulatedDisk::Tick flush = disk_.BeginFlush();
    absl::Status status = co_await Travel();
    if (status.ok()) status = Spring(faults_.fail_next_flush);
    if (server_run_.on()) disk_.EndFlush(flush, status.ok());
    co_return Answer(request, std::move(status));
  }

  Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                            uint64_t length) override {
    co_return disk_.content().Describe(offset, length);
  }

 private:
  struct Request {
    const char* verb;
    uint64_t offset = 0;
    uint64_t length = 0;
    bool takes_space = true;
  };

  template <typename Piece>
  uint64_t Measure(std::span<const Piece> pieces) {
    uint64_t length = 0;
    for (const Piece piece : pieces) {
      const auto address = reinterpret_cast<uintptr_t>(piece.data());
      if (info().block_size > io::kSectorSize &&
          (address | piece.size()) % info().block_size != 0) {
        server_run_.report_.Fail("%s was given memory that is not aligned",
                                 info().name);
      }
      length += piece.size();
    }
    return length;
  }

  void Copy(uint64_t offset, std::span<const io::Bytes> pieces) const {
    for (const io::Bytes piece : pieces) {
      disk_.content().Read(offset, piece);
      offset += piece.size();
    }
  }

  absl::Status Admit(const Request& request) const {
    if (!server_run_.on()) return Gone();
    if (server_run_.options_.traced) {
      server_run_.report_.Trace("    %s > %s %#x+%#x", info().name,
                                request.verb, request.offset, request.length);
    }
    if (request.offset > info().size ||
        request.length > info().size - request.offset ||
        (request.offset | request.length) % info().block_size != 0) {
      server_run_.report_.Fail("%s cannot take a %s of %d bytes at %d",
                               info().name, request.verb, request.length,
                               request.offset);
      return Gone();
    }
    return absl::OkStatus();
  }

  Task<absl::Status> Travel() {
    const uint64_t straggle = random_.OneIn(16) ? 10 : 1;
    co_await server_run_.loop_.Sleep(
        absl::Microseconds(random_.Between(1, slowest_) * straggle));
    const bool fault = server_run_.CountAnswer();
    if (!server_run_.on()) co_return Gone();
    if (!fault && !faults_.dead) co_return absl::OkStatus();
    faults_.fired = true;
    co_return faults_.dead ? Gone() : IoError();
  }

  absl::Status Answer(const Request& request, absl::Status status) const {
    if (server_run_.on() && server_run_.options_.traced &&
        server_run_.report_.verbose()) {
      server_run_.report_.Trace("    %s < %s %#x+%#x %s", info().name,
                                request.verb, request.offset, request.length,
                                status.ToString());
    }
    return status;
  }

  absl::Status Spring(bool& trap) {
    if (!std::exchange(trap, false)) return absl::OkStatus();
    faults_.fired = true;
    return IoError();
  }

  // The caller's memory is read at the start or at the end, to catch a buffer
  // that changes in between.
  template <typename MakeChange>
  Task<absl::Status> Modify(Request request, Durability durability,
                            MakeChange make_change) {
    if (server_run_.options_.read_only) {
      server_run_.report_.Fail("a read-only assembly wrote to %s", info().name);
    }
    if (request.length == 0) co_return absl::OkStatus();
    CO_RETURN_IF_ERROR(Admit(request));
    const bool no_space =
        faults_.full && request.takes_space &&
        disk_.content().HasHole(request.offset, request.length);
    const bool superblock = disk_.InSuperblock(request.offset);
    const bool slow = superblock && faults_.slow_superblock;
    std::optional<io::SimulatedDisk::Tick> write;
    if (!no_space && !slow && !faults_.dead && random_.OneIn(3))
      write = disk_.BeginWrite(make_change());

    if (superblock) server_run_.superblock_writer_ = &disk_;
    server_run_.superblock_writes_ += superblock ? 1 : 0;
    if (slow) co_await server_run_.loop_.Sleep(absl::Minutes(1));
    absl::Status status = co_await Travel();
    server_run_.superblock_writes_ -= superblock ? 1 : 0;

    if (status.ok()) status = Spring(faults_.fail_next_write);
    if (status.ok() && no_space)
      status = absl::ResourceExhaustedError("no space left");
    if (!write && status.ok()) write = disk_.BeginWrite(make_change());
    if (!write && faults_.lands_late) {
      disk_.Delay(make_change());
      co_await server_run_.loop_.Sleep(
          absl::Milliseconds(random_.Skewed(30'000)));
      co_return Answer(request, std::move(status));
    }
    if (!write && !slow && !faults_.dead && random_.OneIn(2))
      write = disk_.BeginWrite(Shorten(make_change()));
    if (write)
      disk_.EndWrite(*write, status.ok() ? durability : Durability::kVolatile);
    if (status.ok()) faults_.NoteWritten(request.offset, request.length);
    co_return Answer(request, std::move(status));
  }

  io::DiskChange Shorten(io::DiskChange change) {
    change.pages.resize(random_.Between(1, change.pages.size()));
    return change;
  }

  ServerRun& server_run_;
  io::RandomSource& random_;
  io::SimulatedDisk& disk_;
  io::DeviceInfo info_;
  io::DiskFaults& faults_;
  uint64_t slowest_;
  bool zeroes_slowly_;
};

std::shared_ptr<io::BlockDevice> ServerRun::Attach(io::SimulatedDisk& disk) {
  return std::make_shared<Port>(*this, disk, disk.info());
}

std::shared_ptr<io::BlockDevice> ServerRun::AttachAlias(
    io::SimulatedDisk& disk) {
  io::DeviceInfo info = disk.info();
  info.name += "-alias";
  return std::make_shared<Port>(*this, disk, std::move(info));
}

void ServerRun::Cut() {
  if (!on()) return;
  on_ = false;
  report_.Trace("cut");
  if (on_cut_) on_cut_();
}

bool ServerRun::CountAnswer() {
  if (!on()) return false;
  InjectionPoint* injection = options_.injection;
  if (injection != nullptr && injection->seen++ == injection->point) {
    if (injection->effect == InjectionPoint::Effect::kFault) return true;
    Cut();
  }
  if (countdown_ && --*countdown_ == 0) Cut();
  return false;
}

}  // namespace nbdraid::crashtest
