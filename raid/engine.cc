#include "raid/engine.h"

#include <utility>

#include "raid/state/traits.h"

namespace nbdraid::raid {

Engine::Engine(io::Loop& loop, const AssembledArray& array,
               std::function<void(const std::string&)> notice)
    : map(array.geometry),
      tuning(loop, map),
      env{.loop = loop,
          .map = map,
          .tuning = tuning,
          .traits = TraitsOf(array.geometry),
          .notice = std::move(notice)},
      marks(env, array.newest),
      table(env, marks, space, array.devices),
      metadata(env, table, marks, array.newest, array.bitmap,
               array.journal_listener),
      info{.name = array.newest.name,
           .size = array.geometry.array_bytes(),
           .preferred_size = map.stripe_bytes(),
           .read_only = true} {}

Engine::~Engine() = default;

}  // namespace nbdraid::raid
