#ifndef NBDRAID_IO_ORDINAL_H_
#define NBDRAID_IO_ORDINAL_H_

#include <compare>
#include <cstdint>
#include <utility>

namespace nbdraid::io {

// A position that cannot be mixed up with positions of another `Tag`. The
// difference of two is a plain count.
template <typename Tag>
class Ordinal {
 public:
  constexpr Ordinal() = default;
  constexpr explicit Ordinal(uint64_t value) : value_(value) {}

  constexpr uint64_t value() const { return value_; }

  constexpr auto operator<=>(const Ordinal&) const = default;
  constexpr Ordinal operator+(uint64_t count) const {
    return Ordinal(value_ + count);
  }
  constexpr uint64_t operator-(Ordinal other) const {
    return value_ - other.value_;
  }
  constexpr Ordinal& operator+=(uint64_t count) {
    value_ += count;
    return *this;
  }
  constexpr Ordinal& operator++() { return *this += 1; }

  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, Ordinal ordinal) {
    return Hash::combine(std::move(hash), ordinal.value_);
  }

 private:
  uint64_t value_ = 0;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_ORDINAL_H_
