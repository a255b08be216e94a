#ifndef NBDRAID_RAID_WRITEBACK_WRITEBACK_POLICY_H_
#define NBDRAID_RAID_WRITEBACK_WRITEBACK_POLICY_H_

#include <cstdint>

#include "absl/time/time.h"
#include "raid/state/settings.h"

namespace nbdraid::raid {

// Decides when dirty data goes to the members, and how much. It does no I/O,
// and counts in pages.
class WritebackPolicy {
 public:
  struct Load {
    uint64_t waiting() const { return dirty > draining ? dirty - draining : 0; }

    absl::Time now;
    uint64_t limit = 0;
    uint64_t dirty = 0;
    uint64_t draining = 0;  // Of the dirty pages.
    uint64_t in_full_stripes = 0;
    uint64_t shortfall = 0;  // Must go before someone who waits can go on.
    bool write_through = false;
    absl::Time last_request = absl::InfinitePast();
    absl::Time last_request_on_members = absl::InfinitePast();
  };

  struct Order {
    uint64_t pages = 0;  // Drain about this many more, full stripes first.
    bool only_full_stripes = false;
    absl::Duration pace;  // To leave for each page before the next order.
    absl::Time ask_again = absl::InfiniteFuture();  // Or when the load changes.
  };

  Order Decide(const WritebackSettings& settings, const Load& load);
  void NoteStarted(const Order& order, uint64_t pages, absl::Time now);

  // The members took this long for each page.
  void NoteDrainSpeed(absl::Duration per_page);
  // How far apart to admit pages, so that writers slow to the members' speed
  // before they meet the limit.
  absl::Duration WriterSpacing(const WritebackSettings& settings,
                               uint64_t dirty, uint64_t limit) const;

  // The most separate ranges in one job.
  uint64_t MostRanges() const;

  // The pace of background draining while clients are active, in bytes a
  // second.
  uint64_t Rate(const WritebackSettings& settings) const;

 private:
  void Steer(const WritebackSettings& settings, const Load& load);
  Order Background(const WritebackSettings& settings, const Load& load);
  Order Paced(uint64_t rate, const Load& load) const;

  bool above_watermark_ = false;
  absl::Time dirty_since_ = absl::InfiniteFuture();
  absl::Time steered_at_ = absl::InfinitePast();
  absl::Time next_paced_ = absl::InfinitePast();
  double excess_bytes_ = 0;
  double steady_rate_ = 0;
  absl::Duration per_page_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_WRITEBACK_WRITEBACK_POLICY_H_
