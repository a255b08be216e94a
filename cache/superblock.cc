#include "cache/superblock.h"

#include <algorithm>
#include <cstring>
#include <string_view>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "cache/layout.h"
#include "io/crc32c.h"
#include "io/little_endian.h"
#include "io/status_macros.h"

namespace nbdraid::cache {
namespace {

constexpr std::string_view kMagic = "nbdraid cache\r\n\x1a";

// All of it is in the first sector, so that a write of it cannot be torn.
constexpr size_t kVersionAt = 16;
constexpr size_t kFormatIdAt = 24;
constexpr size_t kDeviceBytesAt = 32;
constexpr size_t kBucketBytesAt = 40;
constexpr size_t kOriginBytesAt = 48;
constexpr size_t kLabelAt = 64;
constexpr size_t kOriginNameAt = 128;
constexpr size_t kChecksumAt = 508;

std::string LoadText(io::ConstBytes field) {
  const auto* text = reinterpret_cast<const char*>(field.data());
  return {text, strnlen(text, field.size())};
}

void StoreText(io::Bytes field, std::string_view text) {
  std::memcpy(field.data(), text.data(), std::min(field.size(), text.size()));
}

uint32_t Checksum(io::ConstBytes page) {
  return io::Crc32c(~0U, page.first(kChecksumAt));
}

absl::Status About(const io::BlockDevice& device, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(),
          absl::StrCat(device.info().name, ": ", status.message())};
}

absl::StatusOr<Superblock> Decode(io::ConstBytes page) {
  if (LoadText(page.first(kMagic.size())) != kMagic) {
    return absl::NotFoundError("not a cache device");
  }
  if (io::Load<uint32_t>(page, kChecksumAt) != Checksum(page)) {
    return absl::DataLossError("the cache's superblock is damaged");
  }
  if (const auto version = io::Load<uint32_t>(page, kVersionAt);
      version != kFormatVersion) {
    return absl::UnimplementedError(absl::StrCat(
        "the cache has format version ", version, ", not ", kFormatVersion));
  }
  return Superblock{
      .format_id = io::Load<uint64_t>(page, kFormatIdAt),
      .device_bytes = io::Load<uint64_t>(page, kDeviceBytesAt),
      .bucket_bytes = io::Load<uint64_t>(page, kBucketBytesAt),
      .origin_bytes = io::Load<uint64_t>(page, kOriginBytesAt),
      .origin_name = LoadText(page.subspan(kOriginNameAt, kMaxOriginNameBytes)),
      .label = LoadText(page.subspan(kLabelAt, kMaxLabelBytes)),
  };
}

void Encode(const Superblock& superblock, io::Bytes page) {
  StoreText(page, kMagic);
  io::Store<uint32_t>(page, kVersionAt, kFormatVersion);
  io::Store<uint64_t>(page, kFormatIdAt, superblock.format_id);
  io::Store<uint64_t>(page, kDeviceBytesAt, superblock.device_bytes);
  io::Store<uint64_t>(page, kBucketBytesAt, superblock.bucket_bytes);
  io::Store<uint64_t>(page, kOriginBytesAt, superblock.origin_bytes);
  StoreText(page.subspan(kLabelAt, kMaxLabelBytes), superblock.label);
  StoreText(page.subspan(kOriginNameAt, kMaxOriginNameBytes),
            superblock.origin_name);
  io::Store<uint32_t>(page, kChecksumAt, Checksum(page));
}

}  // namespace

absl::Status CheckLabel(absl::string_view label) {
  if (label.size() <= kMaxLabelBytes &&
      std::ranges::none_of(label, absl::ascii_iscntrl)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat(
      "expected up to ", kMaxLabelBytes, " bytes with no control characters"));
}

io::Task<absl::StatusOr<Superblock>> ReadSuperblock(io::BlockDevice& device) {
  const io::Buffer page = io::Buffer::Zeroed(io::kPageSize);
  if (device.info().size >= kStateOffset &&
      device.info().block_size <= io::kPageSize) {
    CO_RETURN_IF_ERROR(
        About(device, co_await device.Read(kSuperblockOffset, page.bytes())));
  }
  absl::StatusOr<Superblock> superblock = Decode(page.bytes());
  CO_RETURN_IF_ERROR(About(device, superblock.status()));
  co_return superblock;
}

bool IsUnusableSuperblock(const absl::Status& error) {
  return absl::IsDataLoss(error) || absl::IsUnimplemented(error);
}

io::Task<absl::Status> WriteSuperblock(io::BlockDevice& device,
                                       const Superblock& superblock) {
  // The page before it is cleared of what the device used to be.
  const io::Buffer pages = io::Buffer::Zeroed(kStateOffset);
  Encode(superblock, pages.bytes().subspan(kSuperblockOffset));
  co_return About(device, co_await device.Write(0, pages.bytes(),
                                                io::Durability::kDurable));
}

io::Task<absl::Status> EraseSuperblock(io::BlockDevice& device) {
  const absl::Status found = (co_await ReadSuperblock(device)).status();
  if (!found.ok() && !IsUnusableSuperblock(found)) co_return found;
  const io::Buffer zeros = io::Buffer::Zeroed(io::kPageSize);
  co_return About(device,
                  co_await device.Write(kSuperblockOffset, zeros.bytes(),
                                        io::Durability::kDurable));
}

}  // namespace nbdraid::cache
