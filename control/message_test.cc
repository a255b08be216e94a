#include "control/message.h"

#include <string>

#include "absl/strings/escaping.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::control {
namespace {

std::string Body(const std::string& message) {
  return message.substr(sizeof(MessageLength));
}

TEST(MessageTest, CarriesAnyBytesAndErrors) {
  const Words words = {"set", "", std::string("a\0\n\xff", 4)};
  EXPECT_EQ(*DecodeRequest(Body(EncodeRequest(words))), words);
  EXPECT_EQ(*DecodeReply(Body(EncodeReply(words))), words);
  EXPECT_EQ(*DecodeReply(Body(EncodeReply(Words{}))), Words{});
  const absl::Status error = absl::NotFoundError("no such thing");
  EXPECT_EQ(DecodeReply(Body(EncodeReply(error))).status(), error);
}

TEST(MessageTest, RefusesOneThatIsCutShort) {
  const std::string body = Body(EncodeRequest({"status"}));
  for (size_t size = 0; size < body.size(); ++size)
    EXPECT_FALSE(DecodeRequest(body.substr(0, size)).ok()) << size;
}

TEST(MessageTest, RefusesALengthBeyondItsEnd) {
  EXPECT_FALSE(DecodeRequest("\xff\xff\xff\xff word").ok());
}

TEST(MessageTest, HasTheBytesOfTheFirstRelease) {
  const std::string request = absl::HexStringToBytes(
      "10000000"
      "03000000676574"
      "050000006c6576656c");
  EXPECT_EQ(EncodeRequest({"get", "level"}), request);
  EXPECT_EQ(*DecodeRequest(Body(request)), (Words{"get", "level"}));
  const std::string error = absl::HexStringToBytes(
      "0b000000"
      "0100000035"
      "020000006e6f");
  EXPECT_EQ(EncodeReply(absl::NotFoundError("no")), error);
  EXPECT_EQ(DecodeReply(Body(error)).status(), absl::NotFoundError("no"));
}

}  // namespace
}  // namespace nbdraid::control
