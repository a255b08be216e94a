#include "nbd/handshake.h"

#include <algorithm>
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "nbd/tls_stream.h"

namespace nbdraid::nbd {
namespace {

constexpr uint32_t kMaxOptionBytes = 32 * io::kKiB;

// The protocol wants a power of two. The largest that divides the device's own
// preference keeps requests on its boundaries.
uint32_t PreferredBlockSize(const io::DeviceInfo& device) {
  const uint64_t lowest_bit =
      device.preferred_size & (~device.preferred_size + 1);
  return std::clamp<uint64_t>(lowest_bit, io::kPageSize, kMaxPayloadBytes);
}

// Answers options. It does no I/O: replies gather in a buffer.
class Haggler {
 public:
  enum class Next : uint8_t { kOption, kTls, kTransmission, kHangUp };

  Haggler(const Exports& exports, bool wants_tls, bool pad_with_zeros)
      : exports_(exports),
        wants_tls_(wants_tls),
        pad_with_zeros_(pad_with_zeros) {}

  Next Handle(Option option, Decoder data) {
    option_ = option;
    if (option == Option::kAbort) {
      Send(OptionReply::kAck);
      return Next::kHangUp;
    }
    if (option == Option::kStartTls) return StartTls(data);
    if (wants_tls_ && !has_tls_)
      return Refuse(OptionReply::kTlsRequired, "this server requires TLS");
    switch (option) {
      case Option::kExportName:
        return ExportName(data);
      case Option::kList:
        return List(data);
      case Option::kInfo:
      case Option::kGo:
        return Describe(data);
      case Option::kStructuredReply:
        return StructuredReply(data);
      case Option::kListMetaContext:
      case Option::kSetMetaContext:
        return MetaContext(data);
      default:
        return Refuse(OptionReply::kUnsupported, "unknown option");
    }
  }

  Next RefuseAsTooLong(Option option) {
    option_ = option;
    if (option == Option::kSetMetaContext) context_device_ = nullptr;
    return Refuse(
        OptionReply::kTooBig,
        absl::StrCat("an option may have ", kMaxOptionBytes, " bytes"));
  }

  Encoder TakeReplies() { return std::exchange(replies_, {}); }
  const Agreement& agreement() const { return agreement_; }

 private:
  Next StartTls(const Decoder& data) {
    if (!wants_tls_)
      return Refuse(OptionReply::kPolicy, "this server has no TLS set up");
    if (has_tls_ || !data.fitted()) return Malformed();
    has_tls_ = true;
    Send(OptionReply::kAck);
    return Next::kTls;
  }

  Next ExportName(Decoder& data) {
    io::BlockDevice* const device = Find(data.GetText(data.remaining()));
    if (device == nullptr) return Next::kHangUp;
    replies_.Put(device->info().size, Flags(*device));
    if (pad_with_zeros_) replies_.Append(std::array<std::byte, 124>{});
    return Choose(device);
  }

  Next List(const Decoder& data) {
    if (!data.fitted()) return Malformed();
    for (const auto& [name, device] : exports_) {
      if (!name.empty() || NameOf(device).empty())
        Send(OptionReply::kServer, Encoder().PutString(name));
    }
    return Acknowledge();
  }

  Next Describe(Decoder& data) {
    const std::string name = data.GetString();
    bool wants_name = false;
    for (auto left = data.Get<uint16_t>(); left > 0 && !data.overran();
         --left) {
      wants_name |= data.Get<Info>() == Info::kName;
    }
    if (!data.fitted()) return Malformed();
    io::BlockDevice* const device = Find(name);
    if (device == nullptr) return RefuseName(name);
    Send(OptionReply::kInfo,
         Encoder().Put(Info::kExport, device->info().size, Flags(*device)));
    Send(OptionReply::kInfo,
         Encoder().Put(Info::kBlockSize, uint32_t{1},
                       PreferredBlockSize(device->info()), kMaxPayloadBytes));
    if (wants_name) {
      Send(OptionReply::kInfo,
           Encoder()
               .Put(Info::kName)
               .Append(name.empty() ? NameOf(device) : name));
    }
    Send(OptionReply::kAck);
    return option_ == Option::kGo ? Choose(device) : Next::kOption;
  }

  Next StructuredReply(const Decoder& data) {
    if (!data.fitted()) return Malformed();
    agreement_.structured_replies = true;
    return Acknowledge();
  }

  Next MetaContext(Decoder& data) {
    const bool setting = option_ == Option::kSetMetaContext;
    if (setting) context_device_ = nullptr;
    const std::string name = data.GetString();
    auto queries = data.Get<uint32_t>();
    bool matched = queries == 0 && !setting;
    for (; queries > 0 && !data.overran(); --queries) {
      const std::string query = data.GetString();
      matched |= query == kAllocationContext || (query == "base:" && !setting);
    }
    if (!data.fitted()) return Malformed();
    if (setting && !agreement_.structured_replies) {
      return Refuse(OptionReply::kInvalid,
                    "structured replies must be agreed first");
    }
    if (Find(name) == nullptr) return RefuseName(name);
    if (matched) {
      Send(OptionReply::kMetaContext,
           Encoder()
               .Put(setting ? kAllocationContextId : 0)
               .Append(kAllocationContext));
      if (setting) context_device_ = Find(name);
    }
    return Acknowledge();
  }

  Next Choose(io::BlockDevice* device) {
    agreement_.device = device;
    agreement_.allocation_context = device == context_device_;
    return Next::kTransmission;
  }

  uint16_t Flags(const io::BlockDevice& device) const {
    constexpr uint16_t kAlways =
        kHasFlags | kSendFlush | kSendFua | kCanMultiConn | kSendCache;
    constexpr uint16_t kWritable = kSendTrim | kSendWriteZeroes | kSendFastZero;
    return kAlways | (device.info().read_only ? kReadOnly : kWritable) |
           (agreement_.structured_replies ? kSendDontFragment : 0);
  }

  io::BlockDevice* Find(const std::string& name) const {
    const auto found = exports_.find(name);
    return found == exports_.end() ? nullptr : found->second;
  }

  std::string NameOf(const io::BlockDevice* wanted) const {
    for (const auto& [name, device] : exports_) {
      if (device == wanted && !name.empty()) return name;
    }
    return "";
  }

  void Send(OptionReply type, const Encoder& data = {}) {
    replies_.Put(kOptionReplyMagic, option_, type, data.size())
        .Append(data.bytes());
  }

  Next Acknowledge() {
    Send(OptionReply::kAck);
    return Next::kOption;
  }

  Next Refuse(OptionReply error, const std::string& message) {
    if (option_ == Option::kExportName)
      return Next::kHangUp;  // It has no replies.
    Send(error, Encoder().Append(message));
    return Next::kOption;
  }

  Next RefuseName(const std::string& name) {
    return name.size() > kMaxNameBytes
               ? Refuse(OptionReply::kTooBig, "the name is too long")
               : Refuse(OptionReply::kUnknownExport, "no export has that name");
  }

  Next Malformed() {
    return Refuse(OptionReply::kInvalid,
                  "the option is malformed or out of place");
  }

  const Exports& exports_;
  const bool wants_tls_;
  const bool pad_with_zeros_;
  bool has_tls_ = false;
  Option option_ = Option::kAbort;
  const io::BlockDevice* context_device_ = nullptr;
  Agreement agreement_;
  Encoder replies_;
};

// Returns the client's flags.
io::Task<absl::StatusOr<uint32_t>> Greet(io::Stream& stream) {
  constexpr uint16_t kFlags = kFixedNewstyle | kNoZeroes;
  CO_RETURN_IF_ERROR(co_await stream.SendAll(
      Encoder().Put(kGreetingMagic, kOptionMagic, kFlags).bytes()));
  std::array<std::byte, sizeof(uint32_t)> answer{};
  CO_RETURN_IF_ERROR(co_await stream.ReceiveAll(answer));
  const auto flags = Decoder(answer).Get<uint32_t>();
  if ((flags & ~uint32_t{kFlags}) != 0)
    co_return absl::InvalidArgumentError("it does not speak NBD");
  co_return flags;
}

// Reads exactly one option, so that nothing sent in the clear is ever taken for
// part of a TLS session, and answers it.
io::Task<absl::StatusOr<Haggler::Next>> ServeOption(io::Loop& loop,
                                                    io::Stream& stream,
                                                    Haggler& haggler) {
  std::array<std::byte, kOptionHeaderBytes> header{};
  CO_RETURN_IF_ERROR(co_await stream.ReceiveAll(header));
  Decoder fields(header);
  if (fields.Get<uint64_t>() != kOptionMagic) {
    co_return absl::InvalidArgumentError(
        "an option has the wrong magic number");
  }
  const auto option = fields.Get<Option>();
  const auto length = fields.Get<uint32_t>();
  std::vector<std::byte> data(std::min(length, kMaxOptionBytes));
  if (length <= kMaxOptionBytes) {
    CO_RETURN_IF_ERROR(co_await stream.ReceiveAll(data));
    const Haggler::Next next = haggler.Handle(option, Decoder(data));
    CO_RETURN_IF_ERROR(co_await stream.SendAll(haggler.TakeReplies().bytes()));
    co_return next;
  }
  const Haggler::Next next = haggler.RefuseAsTooLong(option);
  CO_RETURN_IF_ERROR(co_await stream.SendAll(haggler.TakeReplies().bytes()));
  if (next == Haggler::Next::kHangUp || length > kMaxPayloadBytes)
    co_return Haggler::Next::kHangUp;
  for (size_t left = length; left > 0; left -= data.size()) {
    data.resize(std::min(left, data.size()));
    CO_RETURN_IF_ERROR(co_await stream.ReceiveAll(data));
    co_await loop.Yield();
  }
  co_return next;
}

}  // namespace

io::Task<absl::StatusOr<Agreement>> Negotiate(
    io::Loop& loop, std::unique_ptr<io::Stream>& stream, const Exports& exports,
    const TlsCredentials* tls) {
  CO_ASSIGN_OR_RETURN(const uint32_t flags, co_await Greet(*stream));
  Haggler haggler(exports, tls != nullptr, (flags & kNoZeroes) == 0);
  while (true) {
    CO_ASSIGN_OR_RETURN(const Haggler::Next next,
                        co_await ServeOption(loop, *stream, haggler));
    if (next == Haggler::Next::kTransmission) co_return haggler.agreement();
    if (next == Haggler::Next::kHangUp)
      co_return absl::CancelledError("it chose no export");
    if (next == Haggler::Next::kTls && tls != nullptr)
      CO_RETURN_IF_ERROR(co_await StartTls(stream, *tls));
    co_await loop.Yield();
  }
}

}  // namespace nbdraid::nbd
