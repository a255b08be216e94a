#include "nbd/transmission.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "glog/logging.h"
#include "io/status_macros.h"

namespace nbdraid::nbd {
namespace {

// What one connection may have in flight. A larger request goes alone.
constexpr uint64_t kWindowBytes = 16 * io::kMiB;
constexpr uint64_t kWindowRequests = 256;
constexpr uint64_t kWindowStatusRequests = 8;

constexpr size_t kMostExtentsInReply = 512;
constexpr size_t kSmallestWritePiece = 64 * io::kKiB;

uint64_t WindowCost(const Request& request) {
  if (request.command == Command::kBlockStatus)
    return kWindowBytes / kWindowStatusRequests;
  const bool moves_data = request.command == Command::kRead ||
                          request.command == Command::kWrite ||
                          request.command == Command::kCache;
  return std::max<uint64_t>(moves_data ? request.length : 0,
                            kWindowBytes / kWindowRequests);
}

}  // namespace

Transmission::Transmission(io::Loop& loop, io::Stream& stream,
                           Agreement agreement, PayloadPool& pool)
    : loop_(loop),
      stream_(stream),
      agreement_(agreement),
      device_(*agreement.device),
      pool_(pool),
      window_(loop, kWindowBytes),
      intake_(loop, stream),
      outbox_(loop, stream, device_, pool),
      requests_(loop) {}

io::Task<absl::Status> Transmission::Run() {
  io::TaskGroup sender(loop_);
  sender.Spawn(outbox_.Run());
  const absl::Status ending = co_await TakeRequests();
  (co_await requests_.Join()).IgnoreError();
  outbox_.Finish();
  (co_await sender.Join()).IgnoreError();
  co_return ending;
}

void Transmission::Stop(absl::Duration patience) {
  intake_.Stop(loop_.Now() + patience);
  outbox_.LimitPatience(2 * patience);
  stream_.Wake();
}

io::Task<absl::Status> Transmission::TakeRequests() {
  while (!outbox_.broken()) {
    CO_ASSIGN_OR_RETURN(const Request request, co_await intake_.NextRequest());
    if (request.command == Command::kDisconnect) break;
    CO_RETURN_IF_ERROR(co_await Start(request));
  }
  co_return absl::OkStatus();
}

io::Task<absl::Status> Transmission::Start(Request request) {
  Permit window = co_await window_.Acquire(WindowCost(request));
  const Error error = Validate(request, agreement_);
  if (error != Error::kNone ||
      (request.length == 0 && request.command != Command::kFlush)) {
    if (request.command == Command::kWrite)
      CO_RETURN_IF_ERROR(co_await intake_.Discard(request.length));
    Answer(request, std::move(window), error);
  } else if (request.command == Command::kWrite) {
    co_return co_await StartWrite(request, std::move(window));
  } else if (request.command == Command::kRead) {
    Payload payload = co_await pool_.Acquire(request.length);
    requests_.Spawn(Read(request, std::move(window), std::move(payload)));
  } else if (request.command == Command::kBlockStatus) {
    requests_.Spawn(ReportExtents(request, std::move(window)));
  } else {
    requests_.Spawn(Execute(request, std::move(window)));
  }
  co_return absl::OkStatus();
}

// A write is normally received whole. If its client stalls while others wait
// for memory, the whole pages that have come are written and the memory is
// given back. The rest follows in smaller pieces.
io::Task<absl::Status> Transmission::StartWrite(Request request,
                                                Permit window) {
  std::vector<std::byte> part_page;
  size_t piece = request.length;
  while (true) {
    CO_RETURN_IF_ERROR(co_await intake_.AwaitPayload());
    Payload payload =
        co_await pool_.Acquire(std::min<size_t>(piece, request.length));
    const io::Bytes bytes = payload.buffer.bytes();
    std::ranges::copy(part_page, bytes.data());
    CO_ASSIGN_OR_RETURN(
        size_t filled,
        co_await intake_.Fill(bytes.subspan(part_page.size()), pool_));
    filled += part_page.size();
    if (filled == request.length) {
      requests_.Spawn(Write(request, std::move(window), std::move(payload)));
      co_return absl::OkStatus();
    }
    if (filled < bytes.size()) piece = std::max(piece / 4, kSmallestWritePiece);
    const size_t whole =
        filled -
        std::min<size_t>(filled, (request.offset + filled) % io::kPageSize);
    part_page.assign(bytes.data() + whole, bytes.data() + filled);
    if (whole == 0) continue;
    const absl::Status status = co_await device_.Write(
        request.offset, bytes.first(whole), request.durability());
    if (!status.ok()) {
      payload = {};
      CO_RETURN_IF_ERROR(co_await intake_.Discard(request.length - filled));
      Answer(request, std::move(window), status);
      co_return absl::OkStatus();
    }
    request.offset += whole;
    request.length -= whole;
  }
}

io::Task<> Transmission::Read(Request request, Permit window, Payload payload) {
  const absl::Status status =
      co_await device_.Read(request.offset, payload.buffer.bytes());
  if (!status.ok()) co_return Answer(request, std::move(window), status);
  outbox_.Push({.header = ReadReplyHeader(request, agreement_),
                .window = std::move(window),
                .offset = request.offset,
                .payload = std::move(payload)});
}

io::Task<> Transmission::Write(Request request, Permit window,
                               Payload payload) {
  const absl::Status status = co_await device_.Write(
      request.offset, payload.buffer.bytes(), request.durability());
  Answer(request, std::move(window), status);
}

io::Task<> Transmission::ReportExtents(Request request, Permit window) {
  std::vector<io::Extent> extents;
  uint64_t done = 0;
  for (size_t asked = 0; asked < kMostExtentsInReply && done < request.length;
       ++asked) {
    const absl::StatusOr<io::Extent> next =
        co_await device_.Describe(request.offset + done, request.length - done);
    if (!next.ok()) co_return Answer(request, std::move(window), next.status());
    if (!extents.empty() && extents.back().hole == next->hole &&
        extents.back().zero == next->zero) {
      extents.back().length += next->length;
    } else if (extents.empty() || (request.flags & kOneExtent) == 0) {
      extents.push_back(*next);
    } else {
      break;
    }
    done += next->length;
  }
  outbox_.Push({.header = BlockStatusReply(request, extents),
                .window = std::move(window)});
}

io::Task<> Transmission::Execute(Request request, Permit window) {
  absl::Status status;
  if (request.command == Command::kFlush) {
    status = co_await device_.Flush();
  } else if (request.command == Command::kTrim) {
    status = co_await device_.Trim(request.offset, request.length,
                                   request.durability());
  } else if (request.command == Command::kWriteZeroes) {
    status =
        co_await device_.Zero(request.offset, request.length,
                              {.may_deallocate = (request.flags & kNoHole) == 0,
                               .only_if_fast = (request.flags & kFastZero) != 0,
                               .durability = request.durability()});
  } else {
    status = co_await Prefetch(request);
  }
  Answer(request, std::move(window), status);
}

// Reading is what fills any cache below. It is only a hint, so it is bounded.
io::Task<absl::Status> Transmission::Prefetch(Request request) {
  const uint64_t length = std::min(request.length, kMaxPayloadBytes);
  for (uint64_t done = 0; done < length && !outbox_.broken();
       done += io::kMiB) {
    const Payload payload =
        co_await pool_.Acquire(std::min(length - done, io::kMiB));
    CO_RETURN_IF_ERROR(
        co_await device_.Read(request.offset + done, payload.buffer.bytes()));
  }
  co_return absl::OkStatus();
}

void Transmission::Answer(const Request& request, Permit window,
                          const absl::Status& status) {
  const Error error = ErrorFor(status);
  if (error == Error::kIo || error == Error::kNoSpace) {
    LOG_EVERY_T(ERROR, 5) << "a client's request failed: " << status.message();
  }
  Answer(request, std::move(window), error);
}

void Transmission::Answer(const Request& request, Permit window, Error error) {
  outbox_.Push({.header = PlainReply(request, agreement_, error),
                .window = std::move(window)});
}

}  // namespace nbdraid::nbd
