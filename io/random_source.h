#ifndef NBDRAID_IO_RANDOM_SOURCE_H_
#define NBDRAID_IO_RANDOM_SOURCE_H_

#include <bit>
#include <cstdint>
#include <initializer_list>
#include <utility>
#include <vector>

namespace nbdraid::io {

// SplitMix64's output function.
constexpr uint64_t Scramble(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

// Choices that follow from a seed alone. The standard distributions differ from
// one library to the next, so a seed would not replay elsewhere.
class RandomSource {
 public:
  explicit RandomSource(uint64_t seed) : state_(Scramble(seed)) {}

  uint64_t Next() { return Scramble(state_ += 0x9e3779b97f4a7c15); }
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  uint64_t Between(uint64_t low, uint64_t high) {
    return low + Below(high - low + 1);
  }
  bool OneIn(uint64_t count) { return Below(count) == 0; }
  bool Percent(uint64_t chance) { return Below(100) < chance; }

  // From 1 to `high`, with each order of magnitude about as likely.
  uint64_t Skewed(uint64_t high) {
    const uint64_t limit = uint64_t{1} << Between(1, std::bit_width(high));
    return Between(limit / 2, limit - 1 < high ? limit - 1 : high);
  }

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }
  template <typename T>
  T Pick(const std::vector<T>& choices) {
    return choices[Below(choices.size())];
  }
  template <typename T>
  void Shuffle(std::vector<T>& items) {
    for (size_t left = items.size(); left > 1; --left) {
      std::swap(items[left - 1], items[Below(left)]);
    }
  }

 private:
  uint64_t state_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_RANDOM_SOURCE_H_
