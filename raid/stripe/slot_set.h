#ifndef NBDRAID_RAID_STRIPE_SLOT_SET_H_
#define NBDRAID_RAID_STRIPE_SLOT_SET_H_

#include <bit>
#include <cstdint>

namespace nbdraid::raid {

inline constexpr int kMaxMembers = 64;

// A set of member slots. Iteration is in rising order.
class SlotSet {
 public:
  class Iterator {
   public:
    explicit Iterator(uint64_t bits) : bits_(bits) {}
    int operator*() const { return std::countr_zero(bits_); }
    void operator++() { bits_ &= bits_ - 1; }
    bool operator==(const Iterator&) const = default;

   private:
    uint64_t bits_;
  };

  constexpr SlotSet() = default;
  constexpr explicit SlotSet(uint64_t bits) : bits_(bits) {}

  // Empty if `slot` is negative.
  static constexpr SlotSet Of(int slot) {
    return SlotSet(slot < 0 ? 0 : uint64_t{1} << slot);
  }
  static constexpr SlotSet Below(int slot) {
    return SlotSet(slot >= kMaxMembers ? ~uint64_t{0} : Of(slot).bits_ - 1);
  }

  bool empty() const { return bits_ == 0; }
  int size() const { return std::popcount(bits_); }
  bool contains(int slot) const { return !(*this & Of(slot)).empty(); }
  void insert(int slot) { *this |= Of(slot); }
  void erase(int slot) { *this = *this - Of(slot); }
  Iterator begin() const { return Iterator(bits_); }
  Iterator end() const { return Iterator(0); }

  SlotSet operator|(SlotSet other) const {
    return SlotSet(bits_ | other.bits_);
  }
  SlotSet operator&(SlotSet other) const {
    return SlotSet(bits_ & other.bits_);
  }
  SlotSet operator-(SlotSet other) const {
    return SlotSet(bits_ & ~other.bits_);
  }
  SlotSet& operator|=(SlotSet other) { return *this = *this | other; }
  bool operator==(const SlotSet&) const = default;

 private:
  uint64_t bits_ = 0;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STRIPE_SLOT_SET_H_
