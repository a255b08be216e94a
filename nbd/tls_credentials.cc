#include "nbd/tls_credentials.h"

#include <gnutls/gnutls.h>
#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <map>
#include <system_error>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "io/buffer.h"
#include "io/status_macros.h"

namespace nbdraid::nbd {
namespace {

constexpr size_t kMaxFileBytes = 4 * io::kMiB;

// `error` is what a GnuTLS function returned.
absl::Status Check(int error, const std::string& subject) {
  if (error >= 0) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(subject, ": ", gnutls_strerror(error)));
}

// `bytes` in UTF-8 if they are marked as UTF-16 and valid, else unchanged.
std::string WithoutUtf16(std::string bytes) {
  if (!bytes.starts_with("\xff\xfe") && !bytes.starts_with("\xfe\xff"))
    return bytes;
  auto* const converter = iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<intptr_t>(converter) == -1) return bytes;
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t unread = bytes.size();
  size_t room = text.size();
  iconv(converter, &in, &unread, &out, &room);
  iconv_close(converter);
  text.resize(text.size() - room);
  return unread == 0 ? text : bytes;
}

// The text of a file, with no byte-order mark and with Unix line ends.
absl::StatusOr<std::string> ReadText(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::string text;
  for (char byte = 0; text.size() <= kMaxFileBytes && file.get(byte);)
    text += byte;
  if (text.size() > kMaxFileBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, " is larger than 4 MiB"));
  }
  if (!file.eof()) return absl::ErrnoToStatus(errno, path);
  text = WithoutUtf16(std::move(text));
  if (absl::StrContains(text, '\0')) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, " is not text; save it as UTF-8"));
  }
  return absl::StrReplaceAll(absl::StripPrefix(text, "\xef\xbb\xbf"),
                             {{"\r\n", "\n"}, {"\r", "\n"}});
}

// Whether there is any entry, even a broken link: passing over one of those
// would turn off the checking of clients.
bool IsPresent(const std::string& path) {
  std::error_code error;
  return std::filesystem::symlink_status(path, error).type() !=
         std::filesystem::file_type::not_found;
}

gnutls_datum_t Datum(std::string& text) {
  return {reinterpret_cast<unsigned char*>(text.data()),
          static_cast<unsigned>(text.size())};
}

class Certificates final : public TlsCredentials {
 public:
  ~Certificates() override {
    if (credentials_ != nullptr)
      gnutls_certificate_free_credentials(credentials_);
  }

  absl::Status Load(const std::filesystem::path& directory) {
    RETURN_IF_ERROR(Check(
        gnutls_certificate_allocate_credentials(&credentials_), directory));
    ASSIGN_OR_RETURN(std::string certificate,
                     ReadText(directory / "server-cert.pem"));
    ASSIGN_OR_RETURN(std::string key, ReadText(directory / "server-key.pem"));
    const gnutls_datum_t certificate_datum = Datum(certificate);
    const gnutls_datum_t key_datum = Datum(key);
    RETURN_IF_ERROR(Check(
        gnutls_certificate_set_x509_key_mem(credentials_, &certificate_datum,
                                            &key_datum, GNUTLS_X509_FMT_PEM),
        absl::StrCat((directory / "server-cert.pem").string(),
                     " and server-key.pem")));
    verify_clients_ = IsPresent(directory / "ca-cert.pem");
    if (verify_clients_) {
      RETURN_IF_ERROR(Add(gnutls_certificate_set_x509_trust_mem,
                          directory / "ca-cert.pem"));
    }
    if (!IsPresent(directory / "ca-crl.pem")) return absl::OkStatus();
    if (!verify_clients_) {
      return absl::InvalidArgumentError(absl::StrCat(
          directory.string(), " has ca-crl.pem but no ca-cert.pem"));
    }
    return Add(gnutls_certificate_set_x509_crl_mem, directory / "ca-crl.pem");
  }

  absl::Status ApplyTo(gnutls_session_t session) const override {
    RETURN_IF_ERROR(
        Check(gnutls_priority_set_direct(
                  session, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1", nullptr),
              "TLS"));
    if (verify_clients_) {
      gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
      gnutls_session_set_verify_cert(session, nullptr, 0);
    }
    return Check(
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, credentials_),
        "TLS");
  }

 private:
  absl::Status Add(decltype(gnutls_certificate_set_x509_trust_mem)* add,
                   const std::string& path) {
    ASSIGN_OR_RETURN(std::string text, ReadText(path));
    const gnutls_datum_t datum = Datum(text);
    const int count = add(credentials_, &datum, GNUTLS_X509_FMT_PEM);
    return Check(count == 0 ? GNUTLS_E_NO_CERTIFICATE_FOUND : count, path);
  }

  gnutls_certificate_credentials_t credentials_ = nullptr;
  bool verify_clients_ = false;
};

class SharedKeys final : public TlsCredentials {
 public:
  ~SharedKeys() override {
    if (credentials_ != nullptr)
      gnutls_psk_free_server_credentials(credentials_);
  }

  absl::Status Load(const std::string& path) {
    ASSIGN_OR_RETURN(const std::string text, ReadText(path));
    int number = 0;
    for (const absl::string_view line : absl::StrSplit(text, '\n')) {
      ++number;
      if (const absl::Status status = AddLine(absl::StripAsciiWhitespace(line));
          !status.ok()) {
        return absl::InvalidArgumentError(
            absl::StrCat(path, " line ", number, ": ", status.message()));
      }
    }
    if (keys_.empty()) {
      return absl::InvalidArgumentError(
          absl::StrCat(path, " has no keys; make one with psktool"));
    }
    RETURN_IF_ERROR(
        Check(gnutls_psk_allocate_server_credentials(&credentials_), path));
    gnutls_psk_set_server_credentials_function(credentials_, LookUp);
    return absl::OkStatus();
  }

  absl::Status ApplyTo(gnutls_session_t session) const override {
    gnutls_session_set_ptr(session, const_cast<SharedKeys*>(this));
    RETURN_IF_ERROR(
        Check(gnutls_priority_set_direct(
                  session,
                  "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1:+ECDHE-PSK:+DHE-PSK:+PSK",
                  nullptr),
              "TLS"));
    return Check(gnutls_credentials_set(session, GNUTLS_CRD_PSK, credentials_),
                 "TLS");
  }

 private:
  absl::Status AddLine(absl::string_view line) {
    const size_t colon = line.rfind(':');
    if (line.empty() || line.front() == '#') return absl::OkStatus();
    if (colon == absl::string_view::npos)
      return absl::InvalidArgumentError("expected USER:HEXKEY");
    const absl::string_view user =
        absl::StripAsciiWhitespace(line.substr(0, colon));
    const absl::string_view hex =
        absl::StripAsciiWhitespace(line.substr(colon + 1));
    if (user.empty() || hex.empty() || hex.size() % 2 != 0 ||
        !std::ranges::all_of(hex, absl::ascii_isxdigit)) {
      return absl::InvalidArgumentError(
          "expected USER:HEXKEY, with an even number of hex digits");
    }
    const std::string key = absl::HexStringToBytes(hex);
    if (keys_.emplace(user, key).first->second != key)
      return absl::InvalidArgumentError("this user already has another key");
    return absl::OkStatus();
  }

  static int LookUp(gnutls_session_t session, const char* user,
                    gnutls_datum_t* key) {
    const auto& keys =
        static_cast<const SharedKeys*>(gnutls_session_get_ptr(session))->keys_;
    const auto found = keys.find(user);
    if (found == keys.end()) return -1;
    key->size = found->second.size();
    key->data = static_cast<unsigned char*>(gnutls_malloc(key->size));
    if (key->data == nullptr) return -1;
    std::ranges::copy(found->second, key->data);
    return 0;
  }

  gnutls_psk_server_credentials_t credentials_ = nullptr;
  std::map<std::string, std::string> keys_;
};

template <typename Kind>
TlsCredentials::Loaded Load(const std::string& path) {
  auto credentials = std::make_shared<Kind>();
  RETURN_IF_ERROR(credentials->Load(path));
  return credentials;
}

}  // namespace

TlsCredentials::Loaded TlsCredentials::FromCertificates(
    const std::string& directory) {
  return Load<Certificates>(directory);
}

TlsCredentials::Loaded TlsCredentials::FromPskFile(const std::string& path) {
  return Load<SharedKeys>(path);
}

}  // namespace nbdraid::nbd
