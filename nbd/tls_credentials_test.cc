#include "nbd/tls_credentials.h"

#include <fstream>
#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace nbdraid::nbd {
namespace {

using testing::HasSubstr;

std::string ProblemWithKeys(const std::string& text) {
  const std::string path = testing::TempDir() + "keys.psk";
  std::ofstream(path, std::ios::binary) << text;
  return std::string(TlsCredentials::FromPskFile(path).status().message());
}

TEST(TlsCredentialsTest, TakesKeyFilesAsPeopleSaveThem) {
  EXPECT_EQ(
      ProblemWithKeys("\xef\xbb\xbf# keys\r\n\r\n ann : 00FFaa \r\nbob:01"),
      "");
  const std::u16string wide = u"\ufeffann:00ff\r\n";
  EXPECT_EQ(ProblemWithKeys(
                {reinterpret_cast<const char*>(wide.data()), 2 * wide.size()}),
            "");
}

TEST(TlsCredentialsTest, NamesWhatIsWrong) {
  EXPECT_THAT(ProblemWithKeys("\n"), HasSubstr("has no keys"));
  EXPECT_THAT(ProblemWithKeys("ann:00\nbob\n"), HasSubstr("line 2"));
  EXPECT_THAT(ProblemWithKeys("ann:0g"), HasSubstr("hex digits"));
  EXPECT_THAT(ProblemWithKeys("ann:00\nann:01"), HasSubstr("another key"));
  EXPECT_THAT(ProblemWithKeys(std::string("u\0", 2)), HasSubstr("not text"));
  EXPECT_THAT(
      TlsCredentials::FromPskFile(testing::TempDir()).status().ToString(),
      HasSubstr("Is a directory"));
  EXPECT_THAT(
      TlsCredentials::FromCertificates(testing::TempDir()).status().ToString(),
      HasSubstr("server-cert.pem: No such file"));
}

}  // namespace

}  // namespace nbdraid::nbd
