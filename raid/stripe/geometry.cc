#include "raid/stripe/geometry.h"

#include <algorithm>
#include <array>
#include <bit>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace nbdraid::raid {
namespace {

enum Layout : uint8_t {
  kLeftAsymmetric = 0,
  kRightAsymmetric = 1,
  kRightSymmetric = 3,
  kParityFirst = 4,
  kParityLast = 5,
  kDdfZeroRestart = 8,
  kDdfNRestart = 9,
  kDdfNContinue = 10,
  // Added to layouts 0 to 4: that RAID 5 layout, and Q on the last member.
  kQLast = 16,
};

struct NamedLayout {
  const char* name;
  uint32_t layout;
};

// The first name of a layout is the one that we print.
constexpr auto kLayoutNames = std::to_array<NamedLayout>({
    {"left-asymmetric", kLeftAsymmetric},
    {"right-asymmetric", kRightAsymmetric},
    {"left-symmetric", kLeftSymmetric},
    {"right-symmetric", kRightSymmetric},
    {"parity-first", kParityFirst},
    {"parity-last", kParityLast},
    {"ddf-zero-restart", kDdfZeroRestart},
    {"ddf-N-restart", kDdfNRestart},
    {"ddf-N-continue", kDdfNContinue},
    {"left-asymmetric-6", kQLast + kLeftAsymmetric},
    {"right-asymmetric-6", kQLast + kRightAsymmetric},
    {"left-symmetric-6", kQLast + kLeftSymmetric},
    {"right-symmetric-6", kQLast + kRightSymmetric},
    {"parity-first-6", kQLast + kParityFirst},
    {"default", kLeftSymmetric},
    {"la", kLeftAsymmetric},
    {"ra", kRightAsymmetric},
    {"ls", kLeftSymmetric},
    {"rs", kRightSymmetric},
});

bool IsDdf(uint32_t layout) {
  return layout >= kDdfZeroRestart && layout <= kDdfNContinue;
}
bool HasQLast(uint32_t layout) {
  return layout >= kQLast && layout <= kQLast + kParityFirst;
}

int SlotOfP(uint32_t layout, uint64_t stripe, int slots, int data_members) {
  const int right = static_cast<int>(stripe % slots);
  switch (layout) {
    case kRightAsymmetric:
    case kRightSymmetric:
    case kDdfZeroRestart:
      return right;
    case kParityFirst:
      return 0;
    case kParityLast:
      return data_members;
    case kDdfNRestart:
      return slots - 1 - (right + 1) % slots;
    default:
      return slots - 1 - right;
  }
}

// How many of `slots` come before `slot`, going round from `start`.
int RankFrom(SlotSet slots, int start, int slot) {
  const int rank = (slots & SlotSet::Below(slot)).size() -
                   (slots & SlotSet::Below(start)).size();
  return slot >= start ? rank : rank + slots.size();
}

}  // namespace

RowRanges RowsOf(const Runs& runs, uint64_t most_rows) {
  RowRanges touched;
  for (const Run& run : runs) touched.push_back(run.rows());
  std::sort(touched.begin(), touched.end(),
            [](RowRange a, RowRange b) { return a.begin < b.begin; });
  RowRanges ranges;
  for (RowRange rest : touched) {
    if (!ranges.empty()) rest.begin = std::max(rest.begin, ranges.back().end);
    while (!rest.empty()) {
      if (ranges.empty() || ranges.back().end != rest.begin ||
          ranges.back().size() == most_rows) {
        ranges.push_back({.begin = rest.begin, .end = rest.begin});
      }
      ranges.back().end +=
          std::min(rest.size(), most_rows - ranges.back().size());
      rest.begin = ranges.back().end;
    }
  }
  return ranges;
}

SlotSet StripeRoles::parity() const { return SlotSet::Of(p) | SlotSet::Of(q); }

int StripeRoles::DataSlot(int index) const {
  int skip = (index + (data & SlotSet::Below(first_data)).size()) % data.size();
  SlotSet::Iterator slot = data.begin();
  for (; skip > 0; --skip) ++slot;
  return *slot;
}

int StripeRoles::DataIndex(int slot) const {
  return RankFrom(data, first_data, slot);
}

int StripeRoles::Exponent(int slot) const {
  return exponent_is_slot ? slot : RankFrom(data, q, slot);
}

absl::Status Geometry::Validate() const {
  const int fewest = level == Level::kRaid6 ? 4 : 2;
  if (members < fewest || members > kMaxMembers) {
    return absl::InvalidArgumentError(
        absl::StrCat(LevelName(level), " takes from ", fewest, " to ",
                     kMaxMembers, " members, not ", members));
  }
  if (chunk_bytes < kMinChunkBytes || chunk_bytes > kMaxChunkBytes ||
      !std::has_single_bit(chunk_bytes)) {
    return absl::InvalidArgumentError(
        absl::StrCat("the chunk must be a power of two from 4K to 64M, not ",
                     chunk_bytes, " bytes"));
  }
  const bool known =
      layout <= kParityLast || level == Level::kRaid4 ||
      (level == Level::kRaid6 && (IsDdf(layout) || HasQLast(layout)));
  if (!known) {
    return absl::InvalidArgumentError(
        absl::StrCat(LevelName(level), " has no layout ", LayoutName(layout)));
  }
  if (rows == 0 || rows % chunk_rows() != 0) {
    return absl::InvalidArgumentError(
        "the members are smaller than one chunk; use a smaller --chunk");
  }
  return absl::OkStatus();
}

int Geometry::parity_members() const {
  if (level == Level::kPlain) return 0;
  return level == Level::kRaid6 ? 2 : 1;
}

StripeRoles Geometry::RolesOf(Row row) const {
  StripeRoles roles;
  if (level != Level::kPlain) {
    const uint32_t actual =
        level == Level::kRaid4 ? uint32_t{kParityLast} : layout;
    const bool q_last = HasQLast(actual);
    const uint32_t base = q_last ? actual - kQLast : actual;
    roles.p = SlotOfP(base, row.value() / chunk_rows(),
                      q_last ? members - 1 : members, data_members());
    if (q_last) {
      roles.q = members - 1;
    } else if (level == Level::kRaid6) {
      roles.q = (roles.p + (base == kDdfNContinue ? members - 1 : 1)) % members;
    }
    if (base == kLeftSymmetric || base == kRightSymmetric ||
        base == kDdfNContinue) {
      roles.first_data = roles.p;
    }
    roles.exponent_is_slot = IsDdf(base);
  }
  roles.data = SlotSet::Below(members) - roles.parity();
  return roles;
}

Cell Geometry::Locate(ArrayPage page) const {
  const uint64_t chunk = page.value() / chunk_rows();
  const Row row(chunk / data_members() * chunk_rows() +
                page.value() % chunk_rows());
  return {
      .row = row,
      .slot = RolesOf(row).DataSlot(static_cast<int>(chunk % data_members()))};
}

ArrayPage Geometry::PageAt(Cell cell) const {
  const uint64_t chunk = cell.row.value() / chunk_rows() * data_members() +
                         RolesOf(cell.row).DataIndex(cell.slot);
  return ArrayPage(chunk * chunk_rows() + cell.row.value() % chunk_rows());
}

Runs Geometry::Split(ArrayPage first, uint64_t pages) const {
  Runs runs;
  for (ArrayPage page = first; page < first + pages;
       page += runs.back().pages) {
    const uint64_t left = first + pages - page;
    const uint64_t in_chunk = chunk_rows() - page.value() % chunk_rows();
    runs.push_back({.page = page,
                    .first = Locate(page),
                    .pages = members == 1 ? left : std::min(left, in_chunk)});
  }
  return runs;
}

Geometry PlainGeometry(uint64_t volume_bytes) {
  return {.level = Level::kPlain,
          .layout = 0,
          .members = 1,
          .chunk_bytes = io::kPageSize,
          .rows = io::DivideUp(volume_bytes, io::kPageSize)};
}

std::string LevelName(Level level) {
  return level == Level::kPlain ? "linear"
                                : absl::StrCat("raid", static_cast<int>(level));
}

std::string LayoutName(uint32_t layout) {
  for (const NamedLayout& named : kLayoutNames) {
    if (named.layout == layout) return named.name;
  }
  return absl::StrCat(layout);
}

std::optional<uint32_t> ParseLayout(absl::string_view name) {
  for (const NamedLayout& named : kLayoutNames) {
    if (absl::EqualsIgnoreCase(name, named.name)) return named.layout;
  }
  return std::nullopt;
}

}  // namespace nbdraid::raid
