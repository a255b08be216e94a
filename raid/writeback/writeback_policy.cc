#include "raid/writeback/writeback_policy.h"

#include <algorithm>

#include "io/buffer.h"

namespace nbdraid::raid {
namespace {

using io::kPageSize;

// Fewer pages than this are not worth a flush of the log.
constexpr uint64_t kSmallBatch = 32;
constexpr uint64_t kGatheredPages = 1024;
constexpr absl::Duration kIdleAfter = absl::Seconds(1);
constexpr absl::Duration kPerPageUntilMeasured = absl::Milliseconds(1);
constexpr absl::Duration kPaceStep = absl::Milliseconds(100);
// The controller would drain the excess in the first time, and learns a steady
// inflow over the second.
constexpr double kResponseSeconds = 10;
constexpr double kLearningSeconds = 40;

}  // namespace

WritebackPolicy::Order WritebackPolicy::Decide(
    const WritebackSettings& settings, const Load& load) {
  dirty_since_ = load.dirty == 0 ? absl::InfiniteFuture()
                                 : std::min(dirty_since_, load.now);
  Steer(settings, load);
  const uint64_t waiting = load.waiting();
  const uint64_t low = load.limit * settings.low_watermark / 100;
  if (waiting * 100 > load.limit * settings.high_watermark)
    above_watermark_ = true;
  if (waiting <= low) above_watermark_ = false;

  if (waiting == 0) return {};
  if (load.shortfall > load.draining) {
    return {.pages = std::max(load.shortfall - load.draining,
                              std::min(kSmallBatch, load.limit / 8))};
  }
  if (settings.cleaner) return {.pages = waiting};
  if (!settings.running) return {};

  const absl::Time members_free = load.last_request_on_members + settings.pause;
  const bool held = load.now < members_free;
  if (load.write_through) {
    if (!held) return {.pages = waiting};
    return {.pages = load.draining == 0 ? kSmallBatch : 0,
            .ask_again = members_free};
  }
  // Past halfway from the watermark to the limit, clients would soon wait
  // anyway.
  const bool pressing =
      load.dirty * 200 > load.limit * (100 + settings.high_watermark);
  if (pressing && load.in_full_stripes > load.draining) {
    return {.pages = load.in_full_stripes - load.draining,
            .only_full_stripes = true};
  }
  if (above_watermark_ && (!held || pressing)) return {.pages = waiting - low};
  if (held) return {.ask_again = members_free};
  return Background(settings, load);
}

void WritebackPolicy::NoteStarted(const Order& order, uint64_t pages,
                                  absl::Time now) {
  if (order.pace > absl::ZeroDuration()) next_paced_ = now + order.pace * pages;
}

void WritebackPolicy::NoteDrainSpeed(absl::Duration per_page) {
  // One drain that waited for a disk to spin up says little about the next.
  const bool first = per_page_ == absl::ZeroDuration();
  per_page = std::min(per_page, 8 * std::max(per_page_, kPerPageUntilMeasured));
  per_page_ = first ? per_page : per_page_ + (per_page - per_page_) / 8;
}

absl::Duration WritebackPolicy::WriterSpacing(const WritebackSettings& settings,
                                              uint64_t dirty,
                                              uint64_t limit) const {
  const uint64_t from = limit * (100 + settings.high_watermark) / 200;
  if (!settings.running || settings.percent == 0 || dirty <= from ||
      from >= limit) {
    return absl::ZeroDuration();
  }
  const absl::Duration per_page =
      per_page_ == absl::ZeroDuration() ? kPerPageUntilMeasured : per_page_;
  // Writers match the members halfway from there to the limit.
  return per_page * (2 * static_cast<double>(dirty - from) /
                     static_cast<double>(limit - from));
}

// Each costs slow members seeks, which clients' requests queue behind. Fast
// ones can take more for each flush of the log.
uint64_t WritebackPolicy::MostRanges() const {
  constexpr int64_t kFewest = 32;
  constexpr int64_t kMost = 256;
  constexpr absl::Duration kLongestJob = absl::Milliseconds(20);
  if (per_page_ == absl::ZeroDuration()) return kFewest;
  return std::clamp(kLongestJob / per_page_, kFewest, kMost);
}

uint64_t WritebackPolicy::Rate(const WritebackSettings& settings) const {
  if (settings.percent == 0) return settings.rate;
  return static_cast<uint64_t>(std::max<double>(
      kPageSize, steady_rate_ + excess_bytes_ / kResponseSeconds));
}

void WritebackPolicy::Steer(const WritebackSettings& settings,
                            const Load& load) {
  const double seconds =
      absl::ToDoubleSeconds(std::min(load.now - steered_at_, absl::Seconds(1)));
  steered_at_ = load.now;
  const uint64_t target = load.limit * settings.percent / 100;
  excess_bytes_ =
      (static_cast<double>(load.dirty) - static_cast<double>(target)) *
      kPageSize;
  // While the pace is not what holds draining back, there is nothing to learn.
  if (load.now < next_paced_ + kPaceStep || excess_bytes_ < 0) {
    steady_rate_ =
        std::max(0.0, steady_rate_ + excess_bytes_ / kResponseSeconds *
                                         seconds / kLearningSeconds);
  }
  if (load.dirty == 0) steady_rate_ = 0;
}

WritebackPolicy::Order WritebackPolicy::Background(
    const WritebackSettings& settings, const Load& load) {
  if (load.now < dirty_since_ + settings.delay)
    return {.ask_again = dirty_since_ + settings.delay};
  if (settings.percent == 0) {
    return settings.rate == 0 ? Order{.pages = load.waiting()}
                              : Paced(settings.rate, load);
  }
  const absl::Time idle = load.last_request + kIdleAfter;
  if (load.now >= idle) return {.pages = load.waiting()};
  if (load.in_full_stripes >=
      load.draining + std::min(kGatheredPages, load.limit / 4 + 1)) {
    return {.pages = load.in_full_stripes - load.draining,
            .only_full_stripes = true,
            .ask_again = idle};
  }
  Order order = excess_bytes_ > 0 || steady_rate_ > 0
                    ? Paced(Rate(settings), load)
                    : Order{};
  order.ask_again = std::min(order.ask_again, idle);
  return order;
}

WritebackPolicy::Order WritebackPolicy::Paced(uint64_t rate,
                                              const Load& load) const {
  if (load.now < next_paced_) return {.ask_again = next_paced_};
  const double pages_a_second = static_cast<double>(rate) / kPageSize;
  const auto pages = std::clamp<uint64_t>(
      static_cast<uint64_t>(pages_a_second * absl::ToDoubleSeconds(kPaceStep)),
      1, load.waiting());
  return {.pages = pages, .pace = absl::Seconds(1 / pages_a_second)};
}

}  // namespace nbdraid::raid
