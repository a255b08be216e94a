#include "control/reference_page.h"

#include "absl/strings/str_cat.h"
#include "control/sections.h"

namespace nbdraid::control {
namespace {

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
`--set` with one bad value among several. Settings last until the array stops; to keep one, add `--save`
or put it in the configuration file. `dev-*` is one directory for each device, named after its
file. A metric's full name starts with `nbdraid_`.
)";

}  // namespace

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
