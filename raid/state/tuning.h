#ifndef NBDRAID_RAID_STATE_TUNING_H_
#define NBDRAID_RAID_STATE_TUNING_H_

#include <cstdint>

#include "io/buffer.h"
#include "io/loop.h"
#include "raid/state/event.h"
#include "raid/state/settings.h"
#include "raid/stripe/address_map.h"

namespace nbdraid::raid {

// The settings in force, and the limits that follow from them, in pages.
class Tuning {
 public:
  Tuning(io::Loop& loop, const AddressMap& map) : map_(map), changed_(loop) {}

  const Settings& settings() const { return settings_; }
  void Apply(const Settings& settings) {
    settings_ = settings;
    changed_.Notify();
  }
  const Event& changed() const { return changed_; }

  bool writes_back() const {
    return settings_.journal_mode == JournalMode::kWriteBack;
  }
  // The dirty pages that the stripe cache holds.
  uint64_t cached_dirty_limit() const {
    return settings_.stripe_cache_rows * map_.data_members();
  }
  uint64_t dirty_limit() const {
    return settings_.dirty_limit ? *settings_.dirty_limit / io::kPageSize
                                 : cached_dirty_limit();
  }
  bool dirty_limit_raised() const {
    return dirty_limit() > cached_dirty_limit();
  }

 private:
  const AddressMap& map_;
  Settings settings_;
  Event changed_;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_STATE_TUNING_H_
