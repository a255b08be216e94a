#include "control/message.h"

// With lengths of this type, cereal's binary archive has the very bytes that
// every release has used.
#define CEREAL_SIZE_TYPE uint32_t

#include <cereal/archives/binary.hpp>
#include <cereal/types/string.hpp>
#include <sstream>
#include <type_traits>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

static_assert(std::is_same_v<cereal::size_type, MessageLength>);

std::string Serialize(const Words& words) {
  std::ostringstream bytes;
  cereal::BinaryOutputArchive archive(bytes);
  for (const std::string& word : words) archive(word);
  return std::move(bytes).str();
}

absl::Status Malformed() {
  return absl::InvalidArgumentError(
      "a malformed message on the control socket");
}

}  // namespace

std::string EncodeRequest(const Words& words) {
  return Serialize({Serialize(words)});
}

// The first word is the status code. After an error comes its message.
std::string EncodeReply(const Reply& reply) {
  Words words = reply.value_or(Words{std::string(reply.status().message())});
  words.insert(words.begin(), absl::StrCat(reply.status().raw_code()));
  return EncodeRequest(words);
}

absl::StatusOr<Words> DecodeRequest(absl::string_view body) {
  std::istringstream bytes{std::string(body)};
  cereal::BinaryInputArchive archive(bytes);
  Words words;
  try {
    do {
      // Loading a string would allocate whatever length it claims.
      MessageLength length = 0;
      archive(cereal::make_size_tag(length));
      if (length > body.size()) return Malformed();
      archive(
          cereal::binary_data(words.emplace_back(length, '\0').data(), length));
    } while (bytes.peek() != std::istringstream::traits_type::eof());
  } catch (const cereal::Exception&) {
    return Malformed();
  }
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
