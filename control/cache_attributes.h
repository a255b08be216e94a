#ifndef NBDRAID_CONTROL_CACHE_ATTRIBUTES_H_
#define NBDRAID_CONTROL_CACHE_ATTRIBUTES_H_

#include "control/attribute.h"

namespace nbdraid::control {

// Everything under cache/.
Attributes CacheAttributes();

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_CACHE_ATTRIBUTES_H_
