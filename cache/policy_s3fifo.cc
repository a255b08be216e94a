#include <algorithm>
#include <utility>

#include "cache/ghosts.h"
#include "cache/policy.h"

namespace nbdraid::cache {
namespace {

constexpr size_t kNewTierPercent = 10;
// Copying more of a bucket than this would wear the flash for little room.
constexpr uint64_t kMostPercentRescued = 60;

// S3-FIFO, by buckets. New blocks pass through a short queue, and only those
// that are hit there, or that return soon after, join the long one. A scan
// therefore displaces nothing but other new blocks.
class S3Fifo final : public Policy {
 public:
  explicit S3Fifo(Directory& directory)
      : directory_(directory), ghosts_(directory.layout().slots() / 2) {}

  std::vector<BucketId> ChooseVictims(std::vector<BucketId> full,
                                      size_t count) override {
    const auto is_new = [this](BucketId id) {
      return directory_.bucket(id).tier == Tier::kNew;
    };
    const size_t new_buckets = std::ranges::count_if(full, is_new);
    const bool from_new = new_buckets * 100 > full.size() * kNewTierPercent;
    std::erase_if(full, [&](BucketId id) { return is_new(id) != from_new; });

    std::vector<BucketId> victims;
    for (const BucketId id :
         Oldest(directory_, std::move(full), count, &Bucket::queued_at)) {
      if (IsMostlyHit(id)) {
        directory_.Requeue(id);
      } else {
        victims.push_back(id);
      }
    }
    return victims;
  }

  bool Rescues(int hits) const override { return hits > 0; }
  Tier Admit(Block block) const override {
    return ghosts_.Contains(block) ? Tier::kProven : Tier::kNew;
  }
  void Remember(Block block) override { ghosts_.Add(block); }
  uint64_t memory_bytes() const override { return ghosts_.memory_bytes(); }

 private:
  bool IsMostlyHit(BucketId id) const {
    const Layout& layout = directory_.layout();
    uint64_t hit = 0;
    for (uint32_t i = 0; i < layout.slots_per_bucket; ++i) {
      hit += directory_.Hits(layout.FirstSlot(id) + i) > 0 ? 1 : 0;
    }
    return hit * 100 > layout.slots_per_bucket * kMostPercentRescued;
  }

  Directory& directory_;
  Ghosts ghosts_;
};

}  // namespace

std::unique_ptr<Policy> MakeS3Fifo(Directory& directory) {
  return std::make_unique<S3Fifo>(directory);
}

}  // namespace nbdraid::cache
