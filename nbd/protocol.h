#ifndef NBDRAID_NBD_PROTOCOL_H_
#define NBDRAID_NBD_PROTOCOL_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string>
#include <type_traits>

#include "absl/container/inlined_vector.h"
#include "io/buffer.h"

// The numbers of the NBD protocol, and its big-endian encoding.

namespace nbdraid::nbd {

inline constexpr uint64_t kGreetingMagic = 0x4e42444d41474943;
inline constexpr uint64_t kOptionMagic = 0x49484156454f5054;
inline constexpr uint64_t kOptionReplyMagic = 0x3e889045565a9;
inline constexpr uint32_t kRequestMagic = 0x25609513;
inline constexpr uint32_t kSimpleReplyMagic = 0x67446698;
inline constexpr uint32_t kStructuredReplyMagic = 0x668e33ef;

inline constexpr size_t kOptionHeaderBytes = 16;
inline constexpr size_t kRequestBytes = 28;
inline constexpr size_t kMaxNameBytes = 4096;
inline constexpr uint32_t kMaxPayloadBytes = 32 * io::kMiB;

inline constexpr uint16_t kFixedNewstyle = 1 << 0;
inline constexpr uint16_t kNoZeroes = 1 << 1;

// NOLINTBEGIN(performance-enum-size): each is as wide as its field.
enum class Option : uint32_t {
  kExportName = 1,
  kAbort = 2,
  kList = 3,
  kStartTls = 5,
  kInfo = 6,
  kGo = 7,
  kStructuredReply = 8,
  kListMetaContext = 9,
  kSetMetaContext = 10,
};

enum class OptionReply : uint32_t {
  kAck = 1,
  kServer = 2,
  kInfo = 3,
  kMetaContext = 4,
  kUnsupported = 0x80000001,
  kPolicy = 0x80000002,
  kInvalid = 0x80000003,
  kTlsRequired = 0x80000005,
  kUnknownExport = 0x80000006,
  kTooBig = 0x80000009,
};

enum class Info : uint16_t { kExport = 0, kName = 1, kBlockSize = 3 };

enum class Command : uint16_t {
  kRead = 0,
  kWrite = 1,
  kDisconnect = 2,
  kFlush = 3,
  kTrim = 4,
  kCache = 5,
  kWriteZeroes = 6,
  kBlockStatus = 7,
};

enum class Chunk : uint16_t {
  kNone = 0,
  kData = 1,
  kBlockStatus = 5,
  kError = 0x8001
};

enum class Error : uint32_t {
  kNone = 0,
  kPermission = 1,
  kIo = 5,
  kInvalid = 22,
  kNoSpace = 28,
  kNotSupported = 95,
};
// NOLINTEND(performance-enum-size)

// What an export can do.
inline constexpr uint16_t kHasFlags = 1 << 0;
inline constexpr uint16_t kReadOnly = 1 << 1;
inline constexpr uint16_t kSendFlush = 1 << 2;
inline constexpr uint16_t kSendFua = 1 << 3;
inline constexpr uint16_t kSendTrim = 1 << 5;
inline constexpr uint16_t kSendWriteZeroes = 1 << 6;
inline constexpr uint16_t kSendDontFragment = 1 << 7;
inline constexpr uint16_t kCanMultiConn = 1 << 8;
inline constexpr uint16_t kSendCache = 1 << 10;
inline constexpr uint16_t kSendFastZero = 1 << 11;

// A request's flags.
inline constexpr uint16_t kFua = 1 << 0;
inline constexpr uint16_t kNoHole = 1 << 1;
inline constexpr uint16_t kDontFragment = 1 << 2;
inline constexpr uint16_t kOneExtent = 1 << 3;
inline constexpr uint16_t kFastZero = 1 << 4;

inline constexpr uint16_t kLastChunk = 1 << 0;

inline constexpr char kAllocationContext[] = "base:allocation";
inline constexpr uint32_t kAllocationContextId = 1;
inline constexpr uint32_t kStateHole = 1 << 0;
inline constexpr uint32_t kStateZero = 1 << 1;

template <typename T>
concept Field = std::unsigned_integral<T> || std::is_enum_v<T>;

// Builds a message. One as short as a reply's header allocates nothing.
class Encoder {
 public:
  template <Field... Fields>
  Encoder& Put(Fields... fields) {
    (PutNumber(static_cast<uint64_t>(fields), sizeof(fields)), ...);
    return *this;
  }
  Encoder& Append(io::ConstBytes bytes) {
    bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
    return *this;
  }
  Encoder& Append(const std::string& text) {
    return Append(std::as_bytes(std::span(text)));
  }
  // The text with its length before it.
  Encoder& PutString(const std::string& text) {
    return Put(static_cast<uint32_t>(text.size())).Append(text);
  }

  io::ConstBytes bytes() const { return bytes_; }
  uint32_t size() const { return bytes_.size(); }

 private:
  void PutNumber(uint64_t value, size_t size) {
    const uint64_t swapped = __builtin_bswap64(value);
    Append(std::as_bytes(std::span(&swapped, 1)).last(size));
  }

  absl::InlinedVector<std::byte, 32> bytes_;
};

// Takes a message apart. Past its end everything is zero or empty.
class Decoder {
 public:
  explicit Decoder(io::ConstBytes bytes) : rest_(bytes) {}

  template <Field T>
  T Get() {
    uint64_t value = 0;
    for (const std::byte byte : Take(sizeof(T)))
      value = value << 8 | std::to_integer<uint64_t>(byte);
    return static_cast<T>(value);
  }
  std::string GetText(size_t size) {
    const io::ConstBytes bytes = Take(size);
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
  }
  std::string GetString() { return GetText(Get<uint32_t>()); }

  size_t remaining() const { return rest_.size(); }
  bool overran() const { return overran_; }
  // Whether the message held what was taken from it, and no more.
  bool fitted() const { return !overran_ && rest_.empty(); }

 private:
  io::ConstBytes Take(size_t size) {
    if (size > rest_.size()) {
      overran_ = true;
      size = 0;
    }
    const io::ConstBytes taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  io::ConstBytes rest_;
  bool overran_ = false;
};

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_PROTOCOL_H_
