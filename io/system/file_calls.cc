#include "io/system/file_calls.h"

#include <cerrno>
#include <coroutine>
#include <utility>

#include "glog/logging.h"
#include "io/frame_pool.h"

namespace nbdraid::io {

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
  Buffer copy;
  iovec whole_copy{};
  std::coroutine_handle<> waiter;
  int64_t result = 0;
  bool ended = false;
  bool orphaned = false;
};

Task<int64_t> FileCalls::Read(uint64_t offset, const Scatter& memory) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kRead, offset);
  Lend(*call, memory);
  const int64_t result = co_await Make(call);
  if (may_abandon_ && result > 0) memory.CopyFrom(call->copy.bytes());
  co_return result;
}

Task<int64_t> FileCalls::Write(uint64_t offset, const Scatter& memory,
                               int flags) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kWrite, offset);
  call->flags = flags;
  Lend(*call, memory);
  if (may_abandon_) memory.CopyTo(call->copy.bytes());
  co_return co_await Make(call);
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

Task<int64_t> FileCalls::Seek(uint64_t offset, int whence) {
  std::unique_ptr<Call> call = NewCall(Operation::Kind::kSeek, offset);
  call->flags = whence;
  co_return co_await Make(call);
}

void FileCalls::Abandon() {
  CHECK(may_abandon_);
  abandoned_ = true;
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

void FileCalls::Lend(Call& call, const Scatter& memory) const {
  call.memory = memory.pieces;
  if (!may_abandon_) return;
  call.copy = Buffer(memory.size);
  call.whole_copy = {call.copy.data(), call.copy.size()};
  call.memory = {&call.whole_copy, 1};
}

Task<int64_t> FileCalls::Make(std::unique_ptr<Call>& call) {
  while (!abandoned_) {
    call->ended = false;
    in_flight_.insert(call.get());
    co_await Suspend([&](std::coroutine_handle<> self) {
      call->waiter = self;
      loop_.Start(*call);
    });
    in_flight_.erase(call.get());
    if (!call->ended) {
      call->file = file_;
      call.release()->orphaned = true;
      break;
    }
    if (call->result != -EINTR && call->result != -EAGAIN)
      co_return call->result;
    co_await loop_.Sleep(absl::Milliseconds(1));
  }
  co_return -ETIMEDOUT;
}

}  // namespace nbdraid::io
