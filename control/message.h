#ifndef NBDRAID_CONTROL_MESSAGE_H_
#define NBDRAID_CONTROL_MESSAGE_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace nbdraid::control {

// What passes on the control socket: one request and then one reply. A request
// is a command and its arguments. Words may hold any bytes.
using Words = std::vector<std::string>;
using Reply = absl::StatusOr<Words>;

// A message is its length, and then each word's length and bytes. An upgrade
// leaves servers running, so this never changes.
using MessageLength = uint32_t;
inline constexpr size_t kMaxRequestBytes = size_t{1} << 20;

std::string EncodeRequest(const Words& words);
std::string EncodeReply(const Reply& reply);

// Both take what follows the message's length.
absl::StatusOr<Words> DecodeRequest(absl::string_view body);
Reply DecodeReply(absl::string_view body);

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_MESSAGE_H_
