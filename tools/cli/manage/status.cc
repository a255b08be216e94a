#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <map>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "absl/time/clock.h"
#include "io/status_macros.h"
#include "tools/cli/client/chosen_arrays.h"
#include "tools/cli/client/client.h"
#include "tools/cli/manage/modes.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

constexpr absl::Duration kStatusPatience = absl::Seconds(10);

// Says how much an array's clients have moved since the last look.
class TrafficMeter {
 public:
  std::string Line(const std::string& array) {
    const control::Reply blocks =
        Request(array, {"get", "stats/read_blocks", "stats/write_blocks"},
                kStatusPatience);
    Sample now = {.time = absl::Now()};
    if (!blocks.ok() || !absl::SimpleAtod((*blocks)[0], &now.read) ||
        !absl::SimpleAtod((*blocks)[1], &now.written)) {
      return "";
    }
    const Sample before =
        samples_.contains(array)
            ? samples_[array]
            : Sample{.read = now.read, .written = now.written};
    samples_[array] = now;
    const auto rate = [&](double count) {
      return BinarySize(std::max(count, 0.0) * io::kPageSize /
                        absl::ToDoubleSeconds(now.time - before.time));
    };
    return absl::StrFormat("      traffic: %s/s read, %s/s written\n",
                           rate(now.read - before.read),
                           rate(now.written - before.written));
  }

 private:
  struct Sample {
    absl::Time time;
    double read = 0;
    double written = 0;
  };

  std::map<std::string, Sample> samples_;
};

// Sets `all_answered` to false if an array did not.
std::string StatusPage(const std::vector<std::string>& named,
                       TrafficMeter* meter, bool& all_answered) {
  std::string page = "Personalities : [raid6] [raid5] [raid4]\n";
  for (const std::string& array : named.empty() ? RunningArrays() : named) {
    const control::Reply text = Request(array, {"status"}, kStatusPatience);
    all_answered &= text.ok();
    absl::StrAppend(
        &page,
        text.ok() ? text->front()
                  : absl::StrCat(array, " : inactive\n      ",
                                 Printable(text.status().message()), "\n"),
        meter != nullptr ? meter->Line(array) : "", "\n");
  }
  return page + "unused devices: <none>\n";
}

// Draws over the last page, without the flicker of clearing the screen.
std::string Redrawn(const std::string& page) {
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0) return page + "\n";
  std::string screen = "\x1b[H";
  size_t rows = 0;
  for (const absl::string_view line :
       absl::StrSplit(absl::StripSuffix(page, "\n"), '\n')) {
    rows += window.ws_col == 0 ? 1 : line.size() / window.ws_col + 1;
    if (window.ws_row > 0 && rows >= window.ws_row) break;
    absl::StrAppend(&screen, line, "\x1b[K\n");
  }
  return screen + "\x1b[J";
}

}  // namespace

Outcome RunStatus(const Command& command) {
  std::vector<std::string> named;
  if (!command.operands.empty()) {
    ASSIGN_OR_RETURN(named, ChosenArrays(command));
  }
  bool all_answered = true;
  TrafficMeter meter;
  while (command.watch && std::ferror(stdout) == 0) {
    Print(Redrawn(absl::StrCat(CalendarTime(absl::Now()), "\n\n",
                               StatusPage(named, &meter, all_answered))));
    absl::SleepFor(absl::Seconds(1));
  }
  Print(StatusPage(named, nullptr, all_answered));
  return all_answered ? kExitSuccess : kExitFailure;
}

}  // namespace nbdraid::tools
