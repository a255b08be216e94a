#include "raid/format/sectioned_block.h"

#include <algorithm>
#include <cstring>

#include "glog/logging.h"
#include "io/crc32c.h"
#include "io/little_endian.h"

namespace nbdraid::raid {
namespace {

using io::Load;
using io::Store;

constexpr uint32_t kVersion = 1;
constexpr size_t kChecksumAt = 4;
constexpr size_t kVersionAt = 8;
constexpr size_t kLengthAt = 12;
constexpr size_t kGenerationAt = 16;
constexpr size_t kCreatedAt = 24;
constexpr size_t kDeviceUuidAt = 32;

uint32_t Checksum(uint32_t magic, io::ConstBytes used) {
  return io::Crc32c(magic, used.subspan(kVersionAt));
}

// Linux may drop the microseconds.
uint64_t Created(const Superblock& owner) {
  return static_cast<uint64_t>(absl::ToUnixSeconds(owner.created));
}

}  // namespace

size_t SectionedBlock::EncodedBytes() const {
  size_t bytes = kHeaderBytes;
  for (const auto& [kind, content] : sections)
    bytes += kSectionHeaderBytes + content.size();
  return bytes;
}

void EncodeSectionedBlock(uint32_t magic, const SectionedBlock& block,
                          const Superblock& owner, io::Bytes bytes) {
  const size_t length = block.EncodedBytes();
  CHECK_LE(length, bytes.size());
  std::ranges::fill(bytes, std::byte{0});
  Store<uint32_t>(bytes, 0, magic);
  Store<uint32_t>(bytes, kVersionAt, kVersion);
  Store<uint32_t>(bytes, kLengthAt, static_cast<uint32_t>(length));
  Store<uint64_t>(bytes, kGenerationAt, block.generation);
  Store<uint64_t>(bytes, kCreatedAt, Created(owner));
  std::memcpy(&bytes[kDeviceUuidAt], owner.device_uuid.data(), sizeof(Uuid));
  size_t at = SectionedBlock::kHeaderBytes;
  for (const auto& [kind, content] : block.sections) {
    Store<uint32_t>(bytes, at, kind);
    Store<uint32_t>(bytes, at + 4, static_cast<uint32_t>(content.size()));
    at += SectionedBlock::kSectionHeaderBytes;
    std::memcpy(bytes.data() + at, content.data(), content.size());
    at += content.size();
  }
  Store<uint32_t>(bytes, kChecksumAt, Checksum(magic, bytes.first(length)));
}

std::optional<SectionedBlock> DecodeSectionedBlock(uint32_t magic,
                                                   io::ConstBytes bytes,
                                                   const Superblock& owner) {
  const size_t length = ClaimedLength(bytes);
  if (Load<uint32_t>(bytes, 0) != magic ||
      length < SectionedBlock::kHeaderBytes || length > bytes.size() ||
      Load<uint32_t>(bytes, kChecksumAt) !=
          Checksum(magic, bytes.first(length)) ||
      Load<uint32_t>(bytes, kVersionAt) != kVersion ||
      Load<uint64_t>(bytes, kCreatedAt) != Created(owner) ||
      std::memcmp(&bytes[kDeviceUuidAt], owner.device_uuid.data(),
                  sizeof(Uuid)) != 0) {
    return std::nullopt;
  }
  SectionedBlock block{.generation = Load<uint64_t>(bytes, kGenerationAt)};
  // It must leave room to count on.
  if (block.generation > kInSync / 2) return std::nullopt;
  for (io::ConstBytes rest =
           bytes.first(length).subspan(SectionedBlock::kHeaderBytes);
       !rest.empty();) {
    if (rest.size() < SectionedBlock::kSectionHeaderBytes) return std::nullopt;
    const auto kind = Load<uint32_t>(rest, 0);
    const size_t size = Load<uint32_t>(rest, 4);
    rest = rest.subspan(SectionedBlock::kSectionHeaderBytes);
    if (size > rest.size()) return std::nullopt;
    block.sections[kind].assign(reinterpret_cast<const char*>(rest.data()),
                                size);
    rest = rest.subspan(size);
  }
  return block;
}

size_t ClaimedLength(io::ConstBytes header) {
  return Load<uint32_t>(header, kLengthAt);
}

}  // namespace nbdraid::raid
