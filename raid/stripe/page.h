#ifndef NBDRAID_RAID_STRIPE_PAGE_H_
#define NBDRAID_RAID_STRIPE_PAGE_H_

#include <cstddef>
#include <cstdint>
#include <utility>

#include "io/buffer.h"

namespace nbdraid::raid {

// A handle on one aligned page of memory: a share in a pooled page, or a view
// of memory that is someone else's. A page is not changed once it is shared.
class Page {
 public:
  Page() = default;
  Page(const Page& other) : data_(other.data_), block_(other.block_) {
    if (block_ != nullptr) ++block_->shares;
  }
  Page(Page&& other) noexcept
      : data_(std::exchange(other.data_, nullptr)),
        block_(std::exchange(other.block_, nullptr)) {}
  Page& operator=(Page other) noexcept {
    std::swap(data_, other.data_);
    std::swap(block_, other.block_);
    return *this;
  }
  ~Page() {
    if (block_ != nullptr && --block_->shares == 0) Recycle(block_);
  }

  // With arbitrary content.
  static Page Allocate();
  static Page View(const std::byte* data) {
    return {const_cast<std::byte*>(data), nullptr};
  }
  static Page Zeros();
  // Zeros that need take no space on a member.
  static Page Hole();
  // Faults in this thread's pool, so that writing needs no new memory.
  static void SetAside();

  // This page if it can be kept, and otherwise a copy.
  Page Owned() const;

  explicit operator bool() const { return data_ != nullptr; }
  bool is_hole() const { return data_ == Hole().data_; }
  std::byte* data() const { return data_; }
  io::Bytes bytes() const { return {data_, io::kPageSize}; }

 private:
  struct Block {
    std::byte* data = nullptr;
    uint32_t shares = 0;
  };
  class Pool;

  Page(std::byte* data, Block* block) : data_(data), block_(block) {}
  static void Recycle(Block* block);

  std::byte* data_ = nullptr;
  Block* block_ = nullptr;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_PAGE_H_
