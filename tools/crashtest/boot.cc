#include "tools/crashtest/boot.h"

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

bool Covers(uint64_t offset, uint64_t length, std::optional<uint64_t> page) {
  return page && offset < (*page + 1) * io::kPageSize &&
         *page * io::kPageSize < offset + length;
}

}  // namespace

class Boot::Port final : public io::BlockDevice {
 public:
  Port(Boot& boot, Disk& disk, io::DeviceInfo info)
      : boot_(boot),
        dice_(boot.dice_),
        disk_(disk),
        info_(std::move(info)),
        faults_(disk.faults()),
        slowest_(dice_.Skewed(boot.options_.slowest_microseconds)) {}

  const io::DeviceInfo& info() const override { return info_; }

  Task<absl::Status> ReadV(uint64_t offset,
                           std::span<const io::Bytes> pieces) override {
    const Request request{"read", offset, Measure(pieces)};
    CO_RETURN_IF_ERROR(Admit(request));
    const bool early = dice_.OneIn(2);
    if (early) Copy(offset, pieces);
    absl::Status status = co_await Travel();
    if (status.ok() && Covers(offset, request.length, faults_.bad_page)) {
      status = absl::DataLossError("injected bad sector");
    }
    if (status.ok() && IsBlemished(request)) {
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
                  durability, [=] { return Change::Of(offset, pieces); });
  }

  Task<absl::Status> Zero(uint64_t offset, uint64_t length,
                          io::ZeroOptions options) override {
    const bool durable = options.durability == Durability::kDurable;
    return Modify(
        {durable ? "zero+fua" : "zero", offset, length,
         !options.may_deallocate},
        options.durability,
        [=] { return Change::Zeros(offset, length, options.may_deallocate); });
  }

  // Like many real disks, it drops only some of what it is told to.
  Task<absl::Status> Trim(uint64_t offset, uint64_t length,
                          Durability durability) override {
    if (length == 0) return io::Ready(absl::OkStatus());
    const uint64_t block = info().block_size;
    const uint64_t dropped =
        block * dice_.Between(1, io::DivideUp(length, block));
    return Modify({"trim", offset, length, false}, durability, [=] {
      return Change::Zeros(offset, dropped, /*as_hole=*/true);
    });
  }

  Task<absl::Status> Flush() override {
    const Request request{"flush"};
    CO_RETURN_IF_ERROR(Admit(request));
    const Disk::Tick flush = disk_.BeginFlush();
    absl::Status status = co_await Travel();
    if (status.ok()) status = Spring(faults_.fail_next_flush);
    if (boot_.on()) disk_.EndFlush(flush, status.ok());
    co_return Answer(request, std::move(status));
  }

  Task<absl::StatusOr<io::Extent>> Describe(uint64_t offset,
                                            uint64_t length) override {
    const bool hole = disk_.content().HasHole(offset, 1);
    uint64_t end = io::RoundUp(offset + 1, io::kPageSize);
    while (end < offset + length && disk_.content().HasHole(end, 1) == hole) {
      end += io::kPageSize;
    }
    co_return io::Extent{
        .length = std::min(length, end - offset), .hole = hole, .zero = hole};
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
        boot_.report_.Fail("%s was given memory that is not aligned",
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

  bool IsBlemished(const Request& request) const {
    const auto hit = [&](const Blemish& blemish) {
      return blemish.Overlaps(request.offset, request.length);
    };
    return std::ranges::any_of(faults_.unreadable, hit) ||
           std::ranges::any_of(faults_.bad_sectors, hit);
  }

  void Heal(const Request& request) {
    if (Covers(request.offset, request.length, faults_.bad_page))
      faults_.bad_page.reset();
    std::erase_if(faults_.bad_sectors, [&](const Blemish& sector) {
      return sector.Overlaps(request.offset, request.length);
    });
  }

  absl::Status Admit(const Request& request) const {
    if (!boot_.on()) return Gone();
    if (boot_.options_.traced) {
      boot_.report_.Trace("    %s > %s %#x+%#x", info().name, request.verb,
                          request.offset, request.length);
    }
    if (request.offset > info().size ||
        request.length > info().size - request.offset ||
        (request.offset | request.length) % info().block_size != 0) {
      boot_.report_.Fail("%s cannot take a %s of %d bytes at %d", info().name,
                         request.verb, request.length, request.offset);
      return Gone();
    }
    return absl::OkStatus();
  }

  Task<absl::Status> Travel() {
    const uint64_t straggle = dice_.OneIn(16) ? 10 : 1;
    co_await boot_.loop_.Sleep(
        absl::Microseconds(dice_.Between(1, slowest_) * straggle));
    const bool fault = boot_.CountAnswer();
    if (!boot_.on()) co_return Gone();
    if (!fault && !faults_.dead) co_return absl::OkStatus();
    faults_.fired = true;
    co_return faults_.dead ? Gone() : IoError();
  }

  absl::Status Answer(const Request& request, absl::Status status) const {
    if (boot_.on() && boot_.options_.traced && boot_.report_.verbose()) {
      boot_.report_.Trace("    %s < %s %#x+%#x %s", info().name, request.verb,
                          request.offset, request.length, status.ToString());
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
    if (boot_.options_.read_only) {
      boot_.report_.Fail("a read-only assembly wrote to %s", info().name);
    }
    if (request.length == 0) co_return absl::OkStatus();
    CO_RETURN_IF_ERROR(Admit(request));
    const bool no_space =
        faults_.full && request.takes_space &&
        disk_.content().HasHole(request.offset, request.length);
    const bool superblock = disk_.InSuperblock(request.offset);
    const bool slow = superblock && faults_.slow_superblock;
    std::optional<Disk::Tick> write;
    if (!no_space && !slow && !faults_.dead && dice_.OneIn(3))
      write = disk_.BeginWrite(make_change());

    if (superblock) boot_.superblock_writer_ = &disk_;
    boot_.superblock_writes_ += superblock ? 1 : 0;
    if (slow) co_await boot_.loop_.Sleep(absl::Minutes(1));
    absl::Status status = co_await Travel();
    boot_.superblock_writes_ -= superblock ? 1 : 0;

    if (status.ok()) status = Spring(faults_.fail_next_write);
    if (status.ok() && no_space)
      status = absl::ResourceExhaustedError("no space left");
    if (!write && status.ok()) write = disk_.BeginWrite(make_change());
    if (!write && faults_.lands_late) {
      disk_.Delay(make_change());
      co_await boot_.loop_.Sleep(absl::Milliseconds(dice_.Skewed(30'000)));
      co_return Answer(request, std::move(status));
    }
    if (!write && !slow && !faults_.dead && dice_.OneIn(2))
      write = disk_.BeginWrite(Shorten(make_change()));
    if (write)
      disk_.EndWrite(*write, status.ok() ? durability : Durability::kVolatile);
    if (status.ok()) Heal(request);
    co_return Answer(request, std::move(status));
  }

  Change Shorten(Change change) {
    change.pages.resize(dice_.Between(1, change.pages.size()));
    return change;
  }

  Boot& boot_;
  Dice& dice_;
  Disk& disk_;
  io::DeviceInfo info_;
  Faults& faults_;
  uint64_t slowest_;
};

std::shared_ptr<io::BlockDevice> Boot::Attach(Disk& disk) {
  return std::make_shared<Port>(*this, disk, disk.info());
}

std::shared_ptr<io::BlockDevice> Boot::AttachAlias(Disk& disk) {
  io::DeviceInfo info = disk.info();
  info.name += "-alias";
  return std::make_shared<Port>(*this, disk, std::move(info));
}

void Boot::Cut() {
  if (!on()) return;
  on_ = false;
  report_.Trace("cut");
  if (on_cut_) on_cut_();
}

bool Boot::CountAnswer() {
  if (!on()) return false;
  Tripwire* wire = options_.tripwire;
  if (wire != nullptr && wire->seen++ == wire->point) {
    if (wire->effect == Tripwire::Effect::kFault) return true;
    Cut();
  }
  if (countdown_ && --*countdown_ == 0) Cut();
  return false;
}

}  // namespace nbdraid::crashtest
