#include "raid/stripe/parity.h"

#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "absl/container/inlined_vector.h"
#include "glog/logging.h"
#include "io/buffer.h"

namespace nbdraid::raid {
namespace {

constexpr int kLength = io::kPageSize;
constexpr size_t kTableBytes = 32;  // What ec_init_tables makes of a factor.

uint8_t PowerOfTwo(int exponent) {
  static constexpr std::array<uint8_t, kMaxMembers> kPowers = [] {
    std::array<uint8_t, kMaxMembers> powers{};
    int value = 1;
    for (uint8_t& power : powers) {
      power = static_cast<uint8_t>(value);
      value = (value << 1) ^ (value >= 0x80 ? 0x11d : 0);
    }
    return powers;
  }();
  return kPowers[exponent];
}

uint8_t FactorInQ(const StripeRoles& roles, int slot) {
  return PowerOfTwo(roles.Exponent(slot));
}

std::byte* Output(Page& page) {
  if (!page) page = Page::Allocate();
  return page.data();
}

// A sum of pages, each times a factor, in GF(2^8).
class Sum {
 public:
  void Add(const Page& page, uint8_t factor = 1) {
    if (factor == 0) return;
    sources_.push_back(reinterpret_cast<uint8_t*>(page.data()));
    factors_.push_back(factor);
  }

  void StoreIn(Page& result) {
    auto* output = reinterpret_cast<uint8_t*>(Output(result));
    const int count = static_cast<int>(sources_.size());
    // xor_gen takes no fewer than two sources.
    if (count >= 2 && std::ranges::count(factors_, 1) == count) {
      sources_.push_back(output);
      CHECK_EQ(xor_gen(count + 1, kLength,
                       reinterpret_cast<void**>(sources_.data())),
               0);
      return;
    }
    absl::InlinedVector<uint8_t, kInline * kTableBytes> tables(count *
                                                               kTableBytes);
    ec_init_tables(count, 1, factors_.data(), tables.data());
    ec_encode_data(kLength, count, 1, tables.data(), sources_.data(), &output);
  }

 private:
  static constexpr size_t kInline = 16;

  absl::InlinedVector<uint8_t*, kInline> sources_;
  absl::InlinedVector<uint8_t, kInline> factors_;
};

// Solves for data slot `lost` with p_factor × P + q_factor × Q, in which any
// other lost data cancels out.
void Solve(const StripeRoles& roles, SlotSet known, int lost, uint8_t p_factor,
           uint8_t q_factor, std::span<Page> pages) {
  const auto factor_of = [&](int slot) -> uint8_t {
    return q_factor == 0 ? p_factor
                         : p_factor ^ gf_mul(q_factor, FactorInQ(roles, slot));
  };
  const uint8_t scale = gf_inv(factor_of(lost));
  Sum sum;
  sum.Add(pages[roles.p], gf_mul(p_factor, scale));
  if (roles.q >= 0) sum.Add(pages[roles.q], gf_mul(q_factor, scale));
  for (const int slot : roles.data& known)
    sum.Add(pages[slot], gf_mul(factor_of(slot), scale));
  sum.StoreIn(pages[lost]);
}

}  // namespace

void ComputeParity(const StripeRoles& roles, std::span<const Page> pages,
                   std::span<Page> outputs) {
  if (roles.q < 0) {
    Sum sum;
    for (const int slot : roles.data) sum.Add(pages[slot]);
    if (roles.p >= 0) sum.StoreIn(outputs[roles.p]);
    return;
  }
  // pq_gen takes the sources by exponent. DDF layouts leave gaps among them.
  const int sources = roles.data.size() + (roles.exponent_is_slot ? 2 : 0);
  absl::InlinedVector<void*, kMaxMembers + 2> vectors(sources,
                                                      Page::Zeros().data());
  for (const int slot : roles.data)
    vectors[roles.Exponent(slot)] = pages[slot].data();
  vectors.push_back(Output(outputs[roles.p]));
  vectors.push_back(Output(outputs[roles.q]));
  CHECK_EQ(pq_gen(sources + 2, kLength, vectors.data()), 0);
}

void UpdateParity(const StripeRoles& roles, SlotSet changed,
                  std::span<const Page> before, std::span<Page> after) {
  for (const int parity : roles.parity()) {
    Sum sum;
    sum.Add(before[parity]);
    for (const int slot : changed) {
      const uint8_t factor = parity == roles.p ? 1 : FactorInQ(roles, slot);
      sum.Add(before[slot], factor);
      sum.Add(after[slot], factor);
    }
    sum.StoreIn(after[parity]);
  }
}

void Recover(const StripeRoles& roles, SlotSet known, SlotSet needed,
             std::span<Page> pages) {
  CHECK_GE(known.size(), roles.data.size());
  const SlotSet lost = roles.data - known;
  for (const int slot : lost) {
    const SlotSet other = lost - SlotSet::Of(slot);
    if (!other.empty()) {
      Solve(roles, known, slot, FactorInQ(roles, *other.begin()), 1, pages);
    } else if (known.contains(roles.p)) {
      Solve(roles, known, slot, 1, 0, pages);
    } else {
      Solve(roles, known, slot, 0, 1, pages);
    }
  }
  for (const int parity : (roles.parity() & needed) - known) {
    Sum sum;
    for (const int slot : roles.data)
      sum.Add(pages[slot], parity == roles.p ? 1 : FactorInQ(roles, slot));
    sum.StoreIn(pages[parity]);
  }
}

SlotSet Mismatches(SlotSet parity, std::span<const Page> pages,
                   std::span<const Page> computed) {
  SlotSet wrong;
  for (const int slot : parity) {
    if (std::memcmp(computed[slot].data(), pages[slot].data(), kLength) != 0)
      wrong.insert(slot);
  }
  return wrong;
}

std::optional<int> FindWrongData(const StripeRoles& roles,
                                 std::span<const Page> pages,
                                 std::span<const Page> computed) {
  // An error E in one data block shows as E in P, and as its factor × E in Q.
  Page expected_q;
  for (const int slot : roles.data) {
    Sum sum;
    sum.Add(computed[roles.q]);
    sum.Add(computed[roles.p], FactorInQ(roles, slot));
    sum.Add(pages[roles.p], FactorInQ(roles, slot));
    sum.StoreIn(expected_q);
    if (std::memcmp(expected_q.data(), pages[roles.q].data(), kLength) == 0)
      return slot;
  }
  return std::nullopt;
}

}  // namespace nbdraid::raid
