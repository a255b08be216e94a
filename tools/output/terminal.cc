#include "tools/output/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <cstdio>
#include <iostream>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

constexpr absl::Duration kRedrawInterval = absl::Milliseconds(200);

}  // namespace

void Say(absl::string_view message) {
  absl::FPrintF(stderr, "nbdraid: %s\n", Printable(message));
}

void Print(absl::string_view text) {
  absl::PrintF("%s", text);
  std::fflush(stdout);
}

bool Ask(absl::string_view question) {
  std::string answer;
  do {
    absl::FPrintF(stderr, "%s (y/n) ", question);
    if (!std::getline(std::cin, answer)) return false;
    answer = absl::AsciiStrToLower(absl::StripAsciiWhitespace(answer));
    if (answer == "y" || answer == "yes") return true;
  } while (answer != "n" && answer != "no" && !answer.empty());
  return false;
}

ProgressLine::ProgressLine()
    : next_(isatty(STDERR_FILENO) == 1 ? absl::Now() + kRedrawInterval
                                       : absl::InfiniteFuture()) {}

ProgressLine::~ProgressLine() {
  if (shown_) std::fputs("\r\x1b[K", stderr);
}

bool ProgressLine::due() const { return absl::Now() >= next_; }

void ProgressLine::Show(absl::string_view text) {
  // A line that wraps cannot be redrawn.
  winsize window{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0) {
    // The figures say more than the bar before them.
    if (const size_t bar_end = text.find("]  ");
        text.size() >= window.ws_col && absl::StartsWith(text, "[") &&
        bar_end != absl::string_view::npos)
      text.remove_prefix(bar_end + 3);
    text = text.substr(0, window.ws_col - 1);
  }
  absl::FPrintF(stderr, "\r%s\x1b[K", Printable(text));
  shown_ = true;
  next_ = absl::Now() + kRedrawInterval;
}

}  // namespace nbdraid::tools
