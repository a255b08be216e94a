#include "raid/state/event.h"

#include "glog/logging.h"

namespace nbdraid::raid {

Event::Event(io::Loop& loop, std::initializer_list<const Event*> causes)
    : causes_(causes), waiters_(loop) {
  for (const Event* cause : causes_) cause->effects_.push_back(this);
}

Event::~Event() {
  CHECK(effects_.empty()) << "an event has outlived its cause";
  for (const Event* cause : causes_) std::erase(cause->effects_, this);
}

void Event::Notify() {
  waiters_.NotifyAll();
  for (Event* effect : effects_) effect->Notify();
}

}  // namespace nbdraid::raid
