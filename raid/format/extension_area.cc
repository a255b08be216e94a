#include "raid/format/extension_area.h"

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "raid/format/placement.h"
#include "raid/format/sectioned_block.h"
#include "raid/stripe/byte_range.h"

namespace nbdraid::raid {
namespace {

constexpr uint32_t kMagic = 0x78726e62;
constexpr uint32_t kSettingsSection = 1;
constexpr size_t kMostSettingsBytes = kSmallestExtensionBytes -
                                      SectionedBlock::kHeaderBytes -
                                      SectionedBlock::kSectionHeaderBytes;

std::string EncodeSettings(const SavedSettings& settings) {
  std::string text;
  for (const auto& [name, value] : settings)
    text.append(name).append(1, '\0').append(value).append(1, '\0');
  return text;
}

SavedSettings DecodeSettings(const std::string& section) {
  const std::vector<std::string> words = absl::StrSplit(section, '\0');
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
  EncodeSectionedBlock(
      kMagic,
      {.generation = area.generation,
       .sections = {{kSettingsSection, EncodeSettings(area.settings)}}},
      owner, copy);
}

std::optional<ExtensionArea> DecodeExtensionArea(io::ConstBytes copy,
                                                 const Superblock& owner) {
  std::optional<SectionedBlock> block =
      DecodeSectionedBlock(kMagic, copy, owner);
  if (!block) return std::nullopt;
  ExtensionArea area{
      .generation = block->generation,
      .settings = DecodeSettings(block->sections[kSettingsSection])};
  // It must fit on the array's other devices.
  if (!CheckSavedSettings(area.settings).ok()) return std::nullopt;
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
