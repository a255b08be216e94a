// nbdraid-crashtest: cuts the power to arrays and checks what comes back.

#include <malloc.h>
#include <sanitizer/common_interface_defs.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "glog/logging.h"
#include "tools/crashtest/campaign/campaign.h"
#include "tools/crashtest/command_line.h"

#pragma weak __sanitizer_set_death_callback

namespace nbdraid::crashtest {
namespace {

// An array takes well under a second, unless it spins.
constexpr unsigned kSecondsForOneArray = 600;

// What to say if the process dies. A signal handler may not allocate.
std::array<char, 512> last_words;
size_t last_words_size = 0;

void SayLastWords() {
  [[maybe_unused]] const ssize_t written = write(
      STDOUT_FILENO, last_words.data(), std::exchange(last_words_size, 0));
}

void Die(int /*signal*/) {
  SayLastWords();
  _exit(1);
}

void CatchDeath() {
  for (const int number : {SIGABRT, SIGALRM}) std::signal(number, Die);
  if (__sanitizer_set_death_callback != nullptr) {
    __sanitizer_set_death_callback(SayLastWords);
  } else {
    for (const int number : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP})
      std::signal(number, Die);
  }
}

// Otherwise a third of a run goes to mapping the same memory again.
void KeepFreedMemory() {
  mallopt(M_MMAP_THRESHOLD, 32 << 20);   // NOLINT(concurrency-mt-unsafe)
  mallopt(M_TRIM_THRESHOLD, 512 << 20);  // NOLINT(concurrency-mt-unsafe)
}

std::string Describe(const Failure& failure, const std::string& program) {
  return absl::StrFormat("FAILED, seed %d: %s\n  replay: %s %s\n",
                         failure.replay.seed, failure.message, program,
                         ReplayArguments(failure.replay));
}

// Shows failures as they come, and a line of progress now and then.
class Commentator {
 public:
  explicit Commentator(std::string program) : program_(std::move(program)) {}

  void Announce(const Campaign& next, const Outcome& outcome) {
    ShowFailures(outcome);
    const std::string words =
        Describe({"it crashed or stopped making progress", next}, program_);
    last_words_size = words.copy(last_words.data(), last_words.size());
    alarm(kSecondsForOneArray);
    if (absl::Now() < next_line_) return;
    next_line_ = absl::Now() + kBetweenLines;
    absl::FPrintF(stderr, "%d cuts of %d arrays so far, %d failed\n",
                  outcome.coverage[Event::kCut], outcome.arrays,
                  outcome.failures.size());
  }

  void Conclude(const Campaign& campaign, const Outcome& outcome) {
    last_words_size = 0;
    ShowFailures(outcome);
    if (campaign.journals == Journals::kVaried && !campaign.arrays &&
        campaign.scenario == nullptr &&
        (outcome.failures.empty() || campaign.keep_going)) {
      const Event end =
          campaign.mode == Mode::kReal ? kEndOfRealEvents : Event::kCount;
      absl::PrintF("%s", outcome.coverage.Table(end));
      const size_t holes = outcome.coverage.Holes(end).size();
      if (holes > 0) {
        absl::PrintF(
            "%d of these never happened: the run proves nothing about them\n",
            holes);
      }
    }
    absl::PrintF("%d cuts of %d arrays in %.0f s, %d failed\n",
                 outcome.coverage[Event::kCut], outcome.arrays,
                 absl::ToDoubleSeconds(absl::Now() - start_),
                 outcome.failures.size());
  }

 private:
  static constexpr absl::Duration kBetweenLines = absl::Seconds(10);

  void ShowFailures(const Outcome& outcome) {
    for (; shown_ < outcome.failures.size(); ++shown_)
      absl::PrintF("%s", Describe(outcome.failures[shown_], program_));
  }

  std::string program_;
  absl::Time start_ = absl::Now();
  absl::Time next_line_ = start_ + kBetweenLines;
  size_t shown_ = 0;
};

int Main(int argc, char** argv) {
  const absl::StatusOr<Command> command = ParseCommandLine(argc, argv);
  if (!command.ok()) {
    absl::FPrintF(stderr, "nbdraid-crashtest: %s; see --help\n",
                  command.status().message());
    return 2;
  }
  if (!command->text.empty()) {
    absl::PrintF("%s", command->text);
    return 0;
  }
  std::setvbuf(stdout, nullptr, _IOLBF, BUFSIZ);
  // The disks' NBD server would report every request that a cut fails.
  FLAGS_minloglevel = google::GLOG_FATAL;
  FLAGS_logtostderr = true;
  google::InitGoogleLogging(argv[0]);
  CatchDeath();
  KeepFreedMemory();
  Commentator commentator(argv[0]);
  const Outcome outcome = RunCampaign(
      command->campaign, [&](const Campaign& next, const Outcome& so_far) {
        commentator.Announce(next, so_far);
      });
  commentator.Conclude(command->campaign, outcome);
  return outcome.failures.empty() ? 0 : 1;
}

}  // namespace
}  // namespace nbdraid::crashtest

int main(int argc, char** argv) { return nbdraid::crashtest::Main(argc, argv); }
