#include "control/message.h"

#include <cstring>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

std::string WithLength(const std::string& text) {
  const auto length = static_cast<MessageLength>(text.size());
  return std::string(reinterpret_cast<const char*>(&length), sizeof(length)) +
         text;
}

absl::Status Malformed() {
  return absl::InvalidArgumentError(
      "a malformed message on the control socket");
}

}  // namespace

std::string EncodeRequest(const Words& words) {
  std::string body;
  for (const std::string& word : words) body += WithLength(word);
  return WithLength(body);
}

// The first word is the status code. After an error comes its message.
std::string EncodeReply(const Reply& reply) {
  Words words = reply.value_or(Words{std::string(reply.status().message())});
  words.insert(words.begin(), absl::StrCat(reply.status().raw_code()));
  return EncodeRequest(words);
}

absl::StatusOr<Words> DecodeRequest(absl::string_view body) {
  Words words;
  do {
    MessageLength length = 0;
    if (body.size() < sizeof(length)) return Malformed();
    std::memcpy(&length, body.data(), sizeof(length));
    body.remove_prefix(sizeof(length));
    if (body.size() < length) return Malformed();
    words.emplace_back(body.substr(0, length));
    body.remove_prefix(length);
  } while (!body.empty());
  return words;
}

Reply DecodeReply(absl::string_view body) {
  ASSIGN_OR_RETURN(Words words, DecodeRequest(body));
  int code = 0;
  if (!absl::SimpleAtoi(words.front(), &code)) return Malformed();
  if (code != 0)
    return absl::Status(static_cast<absl::StatusCode>(code), words.back());
  words.erase(words.begin());
  return words;
}

}  // namespace nbdraid::control
