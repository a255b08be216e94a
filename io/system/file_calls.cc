#include "io/system/file_calls.h"

#include <cerrno>
#include <coroutine>
#include <utility>

#include "io/frame_pool.h"
#include "io/system/quarantine.h"

namespace nbdraid::io {
namespace {

bool IsTransient(int64_t result) {
  return result == -EINTR || result == -EAGAIN;
}

}  // namespace

struct FileCalls::Call final : Operation {
  static void* operator new(size_t size) {
    return internal::AllocateFrame(size);
  }
  static void operator delete(void* call) { internal::FreeFrame(call); }

  void Complete(int64_t outcome) override {
    result = outcome;
    ended = true;
    if (orphaned) {
      delete this;
    } else {
      Resume();
    }
  }

  void Resume() {
    if (waiter) loop->Post(std::exchange(waiter, nullptr));
  }

  SystemLoop* loop = nullptr;
  std::shared_ptr<const OpenFile> file;
  std::shared_ptr<const UniqueFd> quarantine;
  Buffer copy;
  iovec whole_copy{};
  std::coroutine_handle<> waiter;
  int64_t result = 0;
  bool ended = false;
  bool orphaned = false;
};

FileCalls::FileCalls(SystemLoop& loop, std::shared_ptr<const OpenFile> file)
    : loop_(loop),
      file_(std::move(file)),
      can_pin_(file_->direct && loop.uses_io_uring()) {}

Task<int64_t> FileCalls::Read(uint64_t offset, const Scatter& memory) {
  return Transfer(Operation::Kind::kRead, offset, memory, 0);
}

Task<int64_t> FileCalls::Write(uint64_t offset, const Scatter& memory,
                               int flags) {
  return Transfer(Operation::Kind::kWrite, offset, memory, flags);
}

Task<int64_t> FileCalls::Sync() {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kSync, 0);
  co_return co_await Make(call);
}

Task<int64_t> FileCalls::Allocate(int mode, uint64_t offset, uint64_t length) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kAllocate, offset);
  call->flags = mode;
  call->length = length;
  co_return co_await Make(call);
}

Task<int64_t> FileCalls::Discard(uint64_t offset, uint64_t length) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kDiscard, offset);
  call->length = length;
  co_return co_await Make(call);
}

Task<int64_t> FileCalls::Seek(uint64_t offset, int whence) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kSeek, offset);
  call->flags = whence;
  co_return co_await Make(call);
}

void FileCalls::Abandon() {
  abandoned_ = true;
  // Until a call has begun, the kernel has yet to read its list of memory.
  loop_.Schedule(*this, loop_.Now());
}

void FileCalls::Fire() {
  for (Call* call : in_flight_) call->Resume();
}

std::unique_ptr<FileCalls::Call> FileCalls::NewCall(Operation::Kind kind,
                                                    uint64_t offset) {
  auto call = std::make_unique<Call>();
  call->kind = kind;
  call->fd = file_->fd.get();
  call->offset = offset;
  call->loop = &loop_;
  return call;
}

// Direct I/O with RWF_NOWAIT either pins its pages at once or fails, and pinned
// pages can be swapped out from under it. Any other call might use the
// addresses later, so it gets a copy.
Task<int64_t> FileCalls::Transfer(Operation::Kind kind, uint64_t offset,
                                  const Scatter& memory, int flags) {
  std::unique_ptr<Call> call = NewCall(kind, offset);
  if (can_pin_ && memory.IsWholePages()) {
    call->flags = flags | RWF_NOWAIT;
    call->memory = memory.pieces;
    const int64_t result = co_await MakeOnce(call);
    if (call == nullptr) memory.ReplacePages();
    if (result != -EOPNOTSUPP && !IsTransient(result)) co_return result;
    if (result == -EOPNOTSUPP) can_pin_ = false;
  }
  call->flags = flags;
  call->copy = Buffer(memory.size);
  call->whole_copy = {call->copy.data(), call->copy.size()};
  call->memory = {&call->whole_copy, 1};
  if (kind == Operation::Kind::kWrite)
    co_await loop_.WorkOnBytes(memory.size,
                               [&] { memory.CopyTo(call->copy.bytes()); });
  const int64_t result = co_await Make(call);
  if (kind == Operation::Kind::kRead && result > 0)
    co_await loop_.WorkOnBytes(memory.size,
                               [&] { memory.CopyFrom(call->copy.bytes()); });
  co_return result;
}

Task<int64_t> FileCalls::Make(std::unique_ptr<Call>& call) {
  while (true) {
    const int64_t result = co_await MakeOnce(call);
    if (!IsTransient(result)) co_return result;
    co_await loop_.Sleep(absl::Milliseconds(1));
  }
}

Task<int64_t> FileCalls::MakeOnce(std::unique_ptr<Call>& call) {
  if (abandoned_) co_return -ETIMEDOUT;
  call->ended = false;
  in_flight_.insert(call.get());
  co_await Suspend([&](std::coroutine_handle<> self) {
    call->waiter = self;
    loop_.Start(*call);
  });
  in_flight_.erase(call.get());
  if (call->ended) co_return call->result;
  call->file = file_;
  call->quarantine = quarantine_.lock();
  if (call->quarantine == nullptr) {
    quarantine_ = call->quarantine =
        std::make_shared<const UniqueFd>(Quarantine(file_->identity));
  }
  call.release()->orphaned = true;
  co_return -ETIMEDOUT;
}

}  // namespace nbdraid::io
