#include "raid/format/extension_area.h"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/string_view.h"
#include "glog/logging.h"
#include "io/crc32c.h"
#include "io/little_endian.h"
#include "raid/format/placement.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {
namespace {

using io::Load;
using io::Store;

constexpr uint32_t kMagic = 0x78726e62;
constexpr uint32_t kVersion = 1;
constexpr size_t kChecksumAt = 4;
constexpr size_t kVersionAt = 8;
constexpr size_t kLengthAt = 12;
constexpr size_t kGenerationAt = 16;
constexpr size_t kCreatedAt = 24;
constexpr size_t kDeviceUuidAt = 32;
constexpr size_t kSectionsAt = 48;
constexpr size_t kSectionHeaderBytes = 8;
constexpr uint32_t kSettingsSection = 1;
constexpr size_t kMostSettingsBytes =
    kSmallestExtensionBytes - kSectionsAt - kSectionHeaderBytes;

uint32_t Checksum(io::ConstBytes used) {
  return io::Crc32c(kMagic, used.subspan(kVersionAt));
}

// Linux may drop the microseconds.
uint64_t Created(const Superblock& owner) {
  return static_cast<uint64_t>(absl::ToUnixSeconds(owner.created));
}

std::string EncodeSettings(const SavedSettings& settings) {
  std::string text;
  for (const auto& [name, value] : settings)
    text.append(name).append(1, '\0').append(value).append(1, '\0');
  return text;
}

SavedSettings DecodeSettings(io::ConstBytes section) {
  const std::vector<std::string> words = absl::StrSplit(
      absl::string_view(reinterpret_cast<const char*>(section.data()),
                        section.size()),
      '\0');
  SavedSettings settings;
  for (size_t i = 0; i + 2 < words.size(); i += 2)
    settings[words[i]] = words[i + 1];
  return settings;
}

}  // namespace

absl::Status CheckSavedSettings(const SavedSettings& settings) {
  const std::string text = EncodeSettings(settings);
  if (!std::cmp_equal(std::ranges::count(text, '\0'), 2 * settings.size()))
    return absl::InvalidArgumentError(
        "a setting with a NUL in it cannot be saved");
  if (text.size() > kMostSettingsBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat("the saved settings would take ", text.size(),
                     " bytes, and there is room for ", kMostSettingsBytes));
  }
  return absl::OkStatus();
}

void EncodeExtensionArea(const ExtensionArea& area, const Superblock& owner,
                         io::Bytes copy) {
  const std::string settings = EncodeSettings(area.settings);
  const size_t length = kSectionsAt + kSectionHeaderBytes + settings.size();
  CHECK_LE(length, copy.size());
  std::ranges::fill(copy, std::byte{0});
  Store<uint32_t>(copy, 0, kMagic);
  Store<uint32_t>(copy, kVersionAt, kVersion);
  Store<uint32_t>(copy, kLengthAt, static_cast<uint32_t>(length));
  Store<uint64_t>(copy, kGenerationAt, area.generation);
  Store<uint64_t>(copy, kCreatedAt, Created(owner));
  std::memcpy(&copy[kDeviceUuidAt], owner.device_uuid.data(), sizeof(Uuid));
  Store<uint32_t>(copy, kSectionsAt, kSettingsSection);
  Store<uint32_t>(copy, kSectionsAt + 4,
                  static_cast<uint32_t>(settings.size()));
  std::memcpy(&copy[kSectionsAt + kSectionHeaderBytes], settings.data(),
              settings.size());
  Store<uint32_t>(copy, kChecksumAt, Checksum(copy.first(length)));
}

std::optional<ExtensionArea> DecodeExtensionArea(io::ConstBytes copy,
                                                 const Superblock& owner) {
  const size_t length = Load<uint32_t>(copy, kLengthAt);
  if (Load<uint32_t>(copy, 0) != kMagic || length < kSectionsAt ||
      length > copy.size() ||
      Load<uint32_t>(copy, kChecksumAt) != Checksum(copy.first(length)) ||
      Load<uint32_t>(copy, kVersionAt) != kVersion ||
      Load<uint64_t>(copy, kCreatedAt) != Created(owner) ||
      std::memcmp(&copy[kDeviceUuidAt], owner.device_uuid.data(),
                  sizeof(Uuid)) != 0) {
    return std::nullopt;
  }
  ExtensionArea area{.generation = Load<uint64_t>(copy, kGenerationAt)};
  for (io::ConstBytes rest = copy.first(length).subspan(kSectionsAt);
       !rest.empty();) {
    if (rest.size() < kSectionHeaderBytes) return std::nullopt;
    const auto kind = Load<uint32_t>(rest, 0);
    const size_t size = Load<uint32_t>(rest, 4);
    rest = rest.subspan(kSectionHeaderBytes);
    if (size > rest.size()) return std::nullopt;
    if (kind == kSettingsSection)
      area.settings = DecodeSettings(rest.first(size));
    rest = rest.subspan(size);
  }
  // It must fit on the array's other devices, and leave room to count on.
  if (!CheckSavedSettings(area.settings).ok() || area.generation > kInSync / 2)
    return std::nullopt;
  return area;
}

io::Task<std::array<ExtensionArea, 2>> ReadExtensionArea(
    io::BlockDevice& device, const Superblock& superblock,
    uint64_t bitmap_bytes) {
  std::array<ExtensionArea, 2> copies;
  const std::vector<ByteRange> places =
      ExtensionPlaces(superblock, device.info(), bitmap_bytes);
  for (size_t i = 0; i < places.size(); ++i) {
    const io::Buffer copy(places[i].length);
    if ((co_await device.Read(places[i].offset, copy.bytes())).ok())
      copies[i] = DecodeExtensionArea(copy.bytes(), superblock)
                      .value_or(ExtensionArea{});
  }
  co_return copies;
}

}  // namespace nbdraid::raid
