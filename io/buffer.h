#ifndef NBDRAID_IO_BUFFER_H_
#define NBDRAID_IO_BUFFER_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

namespace nbdraid::io {

inline constexpr size_t kSectorSize = 512;
inline constexpr size_t kPageSize = 4096;
inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;

using Bytes = std::span<std::byte>;
using ConstBytes = std::span<const std::byte>;

constexpr uint64_t DivideUp(uint64_t value, uint64_t unit) {
  return value / unit + (value % unit == 0 ? 0 : 1);
}
constexpr uint64_t RoundUp(uint64_t value, uint64_t unit) {
  return DivideUp(value, unit) * unit;
}
constexpr uint64_t RoundDown(uint64_t value, uint64_t unit) {
  return value - value % unit;
}

inline bool IsPageAligned(ConstBytes bytes) {
  return (reinterpret_cast<uintptr_t>(bytes.data()) | bytes.size()) %
             kPageSize ==
         0;
}

// Page-aligned memory with arbitrary content, as direct I/O and ISA-L need it.
// Freed buffers are kept for reuse within the thread, up to a bound.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size);
  Buffer(Buffer&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Buffer();

  static Buffer Zeroed(size_t size);

  std::byte* data() const { return bytes_.data(); }
  size_t size() const { return bytes_.size(); }
  Bytes bytes() const { return bytes_; }

 private:
  Bytes bytes_;
};

// Gets `size` bytes, a power of two, from the kernel now, for all later Buffers
// to draw on before they ask for more. Any one thread may call it.
void ReserveBuffers(size_t size);

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_BUFFER_H_
