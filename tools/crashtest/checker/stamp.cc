#include "tools/crashtest/checker/stamp.h"

#include <array>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "io/little_endian.h"
#include "io/random_source.h"

namespace nbdraid::crashtest {
namespace {

using Words = std::array<uint64_t, io::kSectorSize / sizeof(uint64_t)>;

// A long run spends much of its time here, and the loop touches only `words`.
__attribute__((no_sanitize("address", "undefined"))) void Expand(
    Stamp stamp, uint64_t sector, uint64_t* words) {
  const uint64_t label = stamp == kZeros ? 0 : sector << 32 | stamp;
  const uint64_t step = io::Scramble(label);
  uint64_t word = label;
  for (size_t i = 0; i < Words().size(); ++i, word += step) words[i] = word;
}

}  // namespace

void PutStamp(Stamp stamp, uint64_t sector, io::Bytes bytes) {
  Words words;
  Expand(stamp, sector, words.data());
  std::memcpy(bytes.data(), words.data(), sizeof(words));
}

std::optional<Stamp> ReadStamp(uint64_t sector, io::ConstBytes bytes) {
  const auto stamp = io::Load<Stamp>(bytes, 0);
  Words words;
  Expand(stamp, sector, words.data());
  if (std::memcmp(bytes.data(), words.data(), sizeof(words)) != 0)
    return std::nullopt;
  return stamp;
}

std::string DescribeContent(uint64_t sector, io::ConstBytes bytes) {
  const auto home = io::Load<uint32_t>(bytes, sizeof(Stamp));
  const std::optional<Stamp> stamp = ReadStamp(home, bytes);
  if (!stamp) return "bytes that nobody wrote";
  if (*stamp == kZeros) return "zeros";
  if (home == sector) return absl::StrCat("write ", *stamp);
  return absl::StrCat("sector ", home, " of write ", *stamp);
}

}  // namespace nbdraid::crashtest
