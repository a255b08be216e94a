#include <algorithm>
#include <utility>

#include "cache/policy.h"

namespace nbdraid::cache {
namespace {

class Random final : public Policy {
 public:
  explicit Random(io::Loop& loop) : loop_(loop) {}

  std::vector<BucketId> ChooseVictims(std::vector<BucketId> full,
                                      size_t count) override {
    count = std::min(count, full.size());
    for (size_t i = 0; i < count; ++i) {
      std::swap(full[i], full[i + loop_.Random() % (full.size() - i)]);
    }
    full.resize(count);
    return full;
  }

 private:
  io::Loop& loop_;
};

}  // namespace

std::unique_ptr<Policy> MakeRandom(io::Loop& loop) {
  return std::make_unique<Random>(loop);
}

}  // namespace nbdraid::cache
