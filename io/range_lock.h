#ifndef NBDRAID_IO_RANGE_LOCK_H_
#define NBDRAID_IO_RANGE_LOCK_H_

#include <coroutine>
#include <cstdint>
#include <utility>
#include <vector>

#include "io/loop.h"
#include "io/task.h"

namespace nbdraid::io {

// Shared and exclusive locks on ranges of numbers. Claims that conflict are
// granted in the order in which they were made, so none starves, and claims
// made with no suspension between them cannot deadlock with others.
class RangeLock {
 public:
  enum class Mode : uint8_t { kShared, kExclusive };

  // A place in the queue, and then the lock, until it is destroyed.
  class [[nodiscard]] Claim {
   public:
    Claim() = default;
    Claim(Claim&& other) noexcept
        : lock_(std::exchange(other.lock_, nullptr)), id_(other.id_) {}
    Claim& operator=(Claim&& other) noexcept {
      std::swap(lock_, other.lock_);
      std::swap(id_, other.id_);
      return *this;
    }
    ~Claim() {
      if (lock_ != nullptr) lock_->Release(id_);
    }

    Task<> Granted();

   private:
    friend class RangeLock;
    Claim(RangeLock* lock, uint64_t id) : lock_(lock), id_(id) {}

    RangeLock* lock_ = nullptr;
    uint64_t id_ = 0;
  };

  explicit RangeLock(Loop& loop) : loop_(loop) {}
  RangeLock(const RangeLock&) = delete;
  RangeLock& operator=(const RangeLock&) = delete;

  // Both take the half-open range [begin, end).
  Claim Enqueue(uint64_t begin, uint64_t end, Mode mode);
  Task<Claim> Lock(uint64_t begin, uint64_t end, Mode mode);

  // Whether one exclusive claim that has been granted covers all of that range.
  bool IsHeldExclusively(uint64_t begin, uint64_t end) const;

 private:
  struct Entry {
    bool ConflictsWith(const Entry& other) const {
      return begin < other.end && other.begin < end &&
             (mode == Mode::kExclusive || other.mode == Mode::kExclusive);
    }

    uint64_t id;
    uint64_t begin;
    uint64_t end;
    Mode mode;
    int blockers = 0;
    std::coroutine_handle<> waiter;
  };

  std::vector<Entry>::iterator Find(uint64_t id);
  void Release(uint64_t id);

  Loop& loop_;
  uint64_t next_id_ = 0;
  std::vector<Entry> entries_;  // In the order of their ids.
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_RANGE_LOCK_H_
