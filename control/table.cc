#include "control/table.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "control/cache_attributes.h"
#include "control/md_attributes.h"

namespace nbdraid::control {
namespace {

constexpr size_t kMaxShortName = 200;

struct Section {
  const char* title;
  Attributes (*rows)();
};

constexpr Section kSections[] = {
    {"The array", StateAttributes},
    {"Each device", DeviceAttributes},
    {"Resync, rebuild and scrub", SyncAttributes},
    {"Write-back", WritebackAttributes},
    {"Statistics", StatsAttributes},
    {"The read cache", CacheAttributes},
};

constexpr absl::string_view kReferenceIntroduction = R"(# Attributes

<!-- Generated: bazel-bin/nbdraidd --print_attributes > docs/attributes.md -->

Each attribute is a file under the array's run directory, as in sysfs. `--get` and `--set` reach the same
ones where FUSE cannot mount. They take a path from this page, or a bare name in `md/`.

```sh
echo write-back > /run/nbdraid/md0/md/journal_mode
nbdraid --get md0 dirty_data
nbdraid --set md0 high_watermark=30 low_watermark=20
```

A value is in force when the write returns. A bad one fails with `EINVAL` and changes nothing, and so does a
`--set` with one bad value among several. Settings last until the array stops; to keep one, give `--set` at
assembly or put it in the configuration file. `dev-*` is one directory for each device, named after its
file. A metric's full name starts with `nbdraid_`.
)";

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

std::string ReferencePage() {
  const Snapshot defaults;
  std::string page(kReferenceIntroduction);
  for (const Section& section : kSections) {
    absl::StrAppend(
        &page, "\n## ", section.title,
        "\n\n| attribute | access | meaning | metric |\n|---|---|---|---|\n");
    for (const Attribute& row : section.rows()) {
      const char* access = !row.writable() ? "read"
                           : row.show      ? "read, write"
                                           : "write";
      absl::StrAppend(&page, "| `", row.path, "` | ", access, " | ", row.help);
      // Where a metric is given, the value is measured and has no default.
      if (row.tune && row.show && !row.act && !row.metric) {
        const std::string value = row.show({defaults});
        if (!value.empty()) absl::StrAppend(&page, " At first `", value, "`.");
      }
      absl::StrAppend(
          &page, " | ",
          row.metric ? absl::StrCat("`", row.metric->name, "` ") : "", "|\n");
    }
  }
  return page;
}

}  // namespace nbdraid::control
