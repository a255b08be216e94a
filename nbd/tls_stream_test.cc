#include "nbd/tls_stream.h"

#include <gnutls/gnutls.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "gtest/gtest.h"
#include "io/simulated_loop.h"
#include "io/sync.h"
#include "nbd/testing/memory_stream.h"

namespace nbdraid::nbd {
namespace {

// Less than the server's part of the handshake, and far less than a record.
constexpr size_t kSocketBytes = 200;

// The server's stream, and GnuTLS itself as its client.
class TlsStreamTest : public testing::Test {
 protected:
  TlsStreamTest() {
    const std::string path = testing::TempDir() + "stream.psk";
    std::ofstream(path) << "ann:0102030405060708";
    credentials_ = TlsCredentials::FromPskFile(path).value();
    std::tie(server_, socket_) = ConnectInMemory(loop_, kSocketBytes);

    std::array<unsigned char, 8> bytes = {1, 2, 3, 4, 5, 6, 7, 8};
    const gnutls_datum_t key = {bytes.data(), bytes.size()};
    gnutls_psk_allocate_client_credentials(&key_);
    gnutls_psk_set_client_credentials(key_, "ann", &key, GNUTLS_PSK_KEY_RAW);
    gnutls_init(&client_, GNUTLS_CLIENT | GNUTLS_NONBLOCK);
    gnutls_credentials_set(client_, GNUTLS_CRD_PSK, key_);
    gnutls_handshake_set_timeout(client_, 0);
    gnutls_transport_set_ptr(client_, socket_.get());
    gnutls_transport_set_pull_function(client_, Pull);
    gnutls_transport_set_push_function(client_, Push);
  }
  ~TlsStreamTest() override {
    gnutls_deinit(client_);
    gnutls_psk_free_client_credentials(key_);
  }

  void Connect(const std::string& version) {
    const std::string priorities =
        "NORMAL:+ECDHE-PSK:-VERS-ALL:+VERS-" + version;
    ASSERT_EQ(gnutls_priority_set_direct(client_, priorities.c_str(), nullptr),
              0);
    tasks_.Spawn(StartTls(server_, *credentials_));
    EXPECT_EQ(Patiently([&] { return gnutls_handshake(client_); }), 0);
    EXPECT_EQ(loop_.Run(tasks_.Join()), absl::OkStatus());
  }

  // Repeats a call of the client's, and lets the server act in between.
  template <typename Call>
  ssize_t Patiently(Call call) {
    ssize_t result = call();
    for (int left = 1000; result == GNUTLS_E_AGAIN && left > 0; --left) {
      loop_.Run(loop_.Sleep(absl::Milliseconds(1)));
      result = call();
    }
    return result;
  }

  // Stops short at an error.
  std::vector<std::byte> ClientReceives(size_t size) {
    std::vector<std::byte> bytes(size);
    size_t filled = 0;
    while (filled < size) {
      const ssize_t result = Patiently([&] {
        return gnutls_record_recv(client_, &bytes[filled], size - filled);
      });
      if (result <= 0) break;
      filled += result;
    }
    bytes.resize(filled);
    return bytes;
  }

  io::SimulatedLoop loop_;
  io::TaskGroup tasks_{loop_};
  std::shared_ptr<const TlsCredentials> credentials_;
  std::unique_ptr<io::Stream> server_;
  std::unique_ptr<io::Stream> socket_;
  gnutls_session_t client_ = nullptr;

 private:
  static ssize_t Pull(void* socket, void* data, size_t size) {
    return Moved(static_cast<io::Stream*>(socket)->TryReceive(
        {static_cast<std::byte*>(data), size}));
  }
  static ssize_t Push(void* socket, const void* data, size_t size) {
    const io::ConstBytes bytes(static_cast<const std::byte*>(data), size);
    return Moved(static_cast<io::Stream*>(socket)->TrySend({&bytes, 1}));
  }
  static ssize_t Moved(const absl::StatusOr<size_t>& count) {
    errno = count.ok() ? EAGAIN : EIO;
    return count.value_or(0) > 0 ? static_cast<ssize_t>(*count) : -1;
  }

  gnutls_psk_client_credentials_t key_ = nullptr;
};

TEST_F(TlsStreamTest, AClientMayAskForNewKeysWhileARecordIsHalfSent) {
  Connect("TLS1.3");
  std::vector<std::byte> data(50'000);
  for (size_t i = 0; i < data.size(); ++i) {
    data[i] = static_cast<std::byte>(i % 251);
  }
  tasks_.Spawn(server_->SendAll(data));
  EXPECT_EQ(gnutls_session_key_update(client_, GNUTLS_KU_PEER), 0);
  std::array<std::byte, 1> nothing{};
  EXPECT_EQ(server_->TryReceive(nothing).value_or(1), 0);
  EXPECT_TRUE(ClientReceives(data.size()) == data);
  EXPECT_EQ(loop_.Run(tasks_.Join()), absl::OkStatus());
}

TEST_F(TlsStreamTest, AWarningDoesNotEndTheConnection) {
  Connect("TLS1.2");
  EXPECT_EQ(
      gnutls_alert_send(client_, GNUTLS_AL_WARNING, GNUTLS_A_NO_RENEGOTIATION),
      0);
  EXPECT_EQ(gnutls_record_send(client_, "x", 1), 1);
  std::array<std::byte, 1> letter{};
  EXPECT_EQ(loop_.Run(server_->ReceiveAll(letter)), absl::OkStatus());
  EXPECT_EQ(letter[0], std::byte{'x'});
}

}  // namespace

}  // namespace nbdraid::nbd
