#include <utility>

#include "cache/policy.h"

namespace nbdraid::cache {
namespace {

// Evicts the buckets whose latest hit is the oldest.
class Lru final : public Policy {
 public:
  explicit Lru(Directory& directory) : directory_(directory) {}

  std::vector<BucketId> ChooseVictims(std::vector<BucketId> full,
                                      size_t count) override {
    return Oldest(directory_, std::move(full), count, &Bucket::used_at);
  }

 private:
  Directory& directory_;
};

}  // namespace

std::unique_ptr<Policy> MakeLru(Directory& directory) {
  return std::make_unique<Lru>(directory);
}

}  // namespace nbdraid::cache
