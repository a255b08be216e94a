#include "control/table.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "control/sections.h"

namespace nbdraid::control {
namespace {

constexpr size_t kMaxShortName = 200;

std::string FullPath(absl::string_view name) {
  if (absl::StartsWith(name, "md/") || absl::StartsWith(name, "cache/")) {
    return std::string(name);
  }
  return absl::StrCat("md/", name);
}

absl::Status NoSuchAttribute(absl::string_view name) {
  return absl::NotFoundError(absl::StrCat("there is no attribute ", name,
                                          "; --get with no name lists them"));
}

std::string FileName(const raid::DeviceStatus& device) {
  if (absl::StrContains(device.name, "://"))
    return absl::StrCat("nbd", device.number);
  std::string name =
      device.name.substr(device.name.rfind('/') + 1, kMaxShortName);
  // '@' is kept for telling equal names apart.
  std::ranges::replace_if(
      name,
      [](char c) { return absl::ascii_iscntrl(c) || c == ' ' || c == '@'; },
      '_');
  return name;
}

}  // namespace

const Attributes& Table() {
  static const Attributes* const kTable = [] {
    auto* table = new Attributes;
    for (const Section& section : kSections) {
      for (Attribute& row : section.rows()) table->push_back(std::move(row));
    }
    return table;
  }();
  return *kTable;
}

std::string ShortName(const raid::ArrayStatus& array,
                      const raid::DeviceStatus& device) {
  const std::string name = FileName(device);
  const bool taken =
      std::ranges::any_of(array.devices, [&](const raid::DeviceStatus& other) {
        return other.number < device.number && FileName(other) == name;
      });
  return taken ? absl::StrCat(name, "@", device.number) : name;
}

std::vector<Entry> ListEntries(const Snapshot& snapshot) {
  std::vector<Entry> entries;
  for (const Attribute& row : Table()) {
    if (!row.per_device()) entries.push_back({row.path, row, {snapshot}});
  }
  for (const raid::DeviceStatus& device : snapshot.array.devices) {
    const std::string name = ShortName(snapshot.array, device);
    for (const Attribute& row : Table()) {
      if (!row.per_device()) continue;
      entries.push_back({absl::StrReplaceAll(row.path, {{"*", name}}),
                         row,
                         {snapshot, &device}});
    }
  }
  return entries;
}

absl::StatusOr<Entry> FindEntry(const Snapshot& snapshot,
                                absl::string_view name) {
  const std::string path = FullPath(name);
  for (Entry& entry : ListEntries(snapshot)) {
    if (entry.path == path) return std::move(entry);
  }
  return NoSuchAttribute(name);
}

absl::StatusOr<const Attribute*> FindAttribute(absl::string_view name) {
  const auto row = std::ranges::find(Table(), FullPath(name), &Attribute::path);
  if (row == Table().end() || row->per_device()) return NoSuchAttribute(name);
  return &*row;
}

absl::Status Tune(const Attribute& attribute, absl::string_view value,
                  Tunables& tunables) {
  const absl::string_view name = absl::StripPrefix(attribute.path, "md/");
  if (!attribute.writable()) {
    return absl::PermissionDeniedError(absl::StrCat(name, " can only be read"));
  }
  if (!attribute.tune) return absl::OkStatus();
  Tunables tuned = tunables;
  if (const absl::Status status = attribute.tune(value, tuned); !status.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat(name, " cannot be '", value, "': ", status.message()));
  }
  tunables = std::move(tuned);
  return absl::OkStatus();
}

}  // namespace nbdraid::control
