#include <utility>

#include "cache/policy.h"

namespace nbdraid::cache {
namespace {

// Evicts buckets in the order in which they were filled.
class Fifo final : public Policy {
 public:
  explicit Fifo(Directory& directory) : directory_(directory) {}

  std::vector<BucketId> ChooseVictims(std::vector<BucketId> full,
                                      size_t count) override {
    return Oldest(directory_, std::move(full), count, &Bucket::queued_at);
  }

 private:
  Directory& directory_;
};

}  // namespace

std::unique_ptr<Policy> MakeFifo(Directory& directory) {
  return std::make_unique<Fifo>(directory);
}

}  // namespace nbdraid::cache
