#ifndef NBDRAID_CACHE_RACES_H_
#define NBDRAID_CACHE_RACES_H_

#include <cstdint>
#include <vector>

#include "cache/layout.h"

namespace nbdraid::cache {

// Tells a request to the origin whether any change to its blocks was in flight
// at any time while it was. If so, its data may not be what the origin holds.
class Races {
 public:
  enum class Kind : uint8_t { kRead, kChange };

  // A request is in flight for as long as this lives.
  class Request {
   public:
    Request(Races& races, Kind kind, BlockRange blocks);
    Request(const Request&) = delete;
    Request& operator=(const Request&) = delete;
    ~Request();

    bool raced() const { return raced_; }

   private:
    friend class Races;

    std::vector<Request*>& peers_;
    size_t position_;  // Among them.
    BlockRange blocks_;
    bool raced_ = false;
  };

  std::vector<BlockRange> ChangesInFlight() const;

 private:
  std::vector<Request*> reads_;
  std::vector<Request*> changes_;
};

}  // namespace nbdraid::cache

#endif  // NBDRAID_CACHE_RACES_H_
