#include "tools/crashtest/command_line.h"

#include <getopt.h>

#include <algorithm>
#include <array>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "io/status_macros.h"
#include "tools/crashtest/scenarios/scenarios.h"
#include "tools/output/version.h"

namespace nbdraid::crashtest {
namespace {

constexpr uint64_t kDefaultRealCuts = 100;

constexpr const char* kHelp = R"(Usage: nbdraid-crashtest [OPTION]...
Cuts the power to arrays under load and checks every sector that comes back.
It makes its own disks, in memory, and touches no others.

  --mode=MODE       simulated    the engine on simulated disks and time: all of
                                 the next three (the default)
                    random       long lives with cuts and faults at random
                    every-cut    short scripts, cut at each I/O in turn
                    every-fault  short scripts, with each I/O failing in turn
                    real         the real nbdraidd, on NBD disks
  --real            the same as --mode=real
  --cuts=N          stop after N cuts (20000, or 100 real ones)
  --arrays=N        stop after N arrays instead
  --seed=N          the first array's seed (1); each next array takes the next
  --point=N         try only the Nth I/O of a short script
  --scenario=NAME   of all faults and mistakes, play only this one: read-errors,
                    bad-sectors, member-returns, members-return,
                    journal-returns, late-device, unreadable-log,
                    bad-log-sector, rot, old-copy, alias, halves, stranger,
                    created-over or inner-superblock
  --save=DIR        with --mode=random, leave each array's disks in DIR/SEED as
                    they are after its last cut
  --keep-going      go on to the next array after a failure
  --verbose         trace every request of the client and of the disks

To see it fail:
  --journal=WHEN    never: no journal, which shows the write hole
                    always: the same arrays and loads with a journal
  --member-defect=DEFECT, --journal-defect=DEFECT
                    disks that lie: ignores-flushes, answers-early or
                    ignores-superblock-flushes

The exit status is 0 if nothing was lost, 1 after a failure, 2 for a bad option.

Example: nbdraid-crashtest --cuts=100000 --seed=$RANDOM
)";

template <typename T, size_t kSize>
using Names = std::array<std::pair<const char*, T>, kSize>;

constexpr Names<Mode, 5> kModes{{{"simulated", Mode::kMixed},
                                 {"random", Mode::kRandom},
                                 {"every-cut", Mode::kEveryCut},
                                 {"every-fault", Mode::kEveryFault},
                                 {"real", Mode::kReal}}};
constexpr Names<Journals, 3> kJournals{{{"varied", Journals::kVaried},
                                        {"always", Journals::kAlways},
                                        {"never", Journals::kNever}}};
constexpr Names<io::DiskDefect, 4> kDefects{
    {{"none", io::DiskDefect::kNone},
     {"ignores-flushes", io::DiskDefect::kIgnoresFlushes},
     {"ignores-superblock-flushes", io::DiskDefect::kIgnoresSuperblockFlushes},
     {"answers-early", io::DiskDefect::kAnswersEarly}}};

constexpr std::array<option, 16> kOptions{{
    {"mode", required_argument, nullptr, 'm'},
    {"real", no_argument, nullptr, 'r'},
    {"cuts", required_argument, nullptr, 'c'},
    {"arrays", required_argument, nullptr, 'a'},
    {"seed", required_argument, nullptr, 's'},
    {"point", required_argument, nullptr, 'p'},
    {"scenario", required_argument, nullptr, 'n'},
    {"save", required_argument, nullptr, 'S'},
    {"keep-going", no_argument, nullptr, 'k'},
    {"verbose", no_argument, nullptr, 'v'},
    {"journal", required_argument, nullptr, 'j'},
    {"member-defect", required_argument, nullptr, 'M'},
    {"journal-defect", required_argument, nullptr, 'J'},
    {"help", no_argument, nullptr, 'h'},
    {"version", no_argument, nullptr, 'V'},
    {},
}};

template <typename T, size_t kSize>
const char* NameOf(const Names<T, kSize>& names, T value) {
  return std::ranges::find(names, value, &std::pair<const char*, T>::second)
      ->first;
}

template <typename Pairs, typename T>
absl::Status ParseName(const Pairs& names, absl::string_view text, T& value) {
  std::string choices;
  for (const auto& [name, meaning] : names) {
    if (text == name) {
      value = meaning;
      return absl::OkStatus();
    }
    absl::StrAppend(&choices, choices.empty() ? "" : ", ", name);
  }
  return absl::InvalidArgumentError(
      absl::StrCat("'", text, "' is not one of ", choices));
}

absl::Status ParseScenario(absl::string_view text, const Scenario*& value) {
  std::vector<std::pair<const char*, const Scenario*>> names;
  for (const Scenario& scenario : Scenarios())
    names.emplace_back(scenario.name, &scenario);
  return ParseName(names, text, value);
}

absl::Status ParseNumber(absl::string_view text, uint64_t least,
                         uint64_t& value) {
  if (absl::SimpleAtoi(text, &value) && value >= least) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("'", text, "' is not a whole number from ", least, " up"));
}

absl::Status Apply(int letter, const char* text, Command& command) {
  Campaign& campaign = command.campaign;
  switch (letter) {
    case 'm':
      return ParseName(kModes, text, campaign.mode);
    case 'c':
      return ParseNumber(text, 1, campaign.cuts);
    case 'a':
      return ParseNumber(text, 1, campaign.arrays.emplace());
    case 's':
      return ParseNumber(text, 0, campaign.seed);
    case 'p':
      return ParseNumber(text, 0, campaign.point.emplace());
    case 'n':
      return ParseScenario(text, campaign.scenario);
    case 'j':
      return ParseName(kJournals, text, campaign.journals);
    case 'M':
      return ParseName(kDefects, text, campaign.defects.members);
    case 'J':
      return ParseName(kDefects, text, campaign.defects.journals);
    case 'r':
      campaign.mode = Mode::kReal;
      break;
    case 'S':
      campaign.save_in = text;
      break;
    case 'k':
      campaign.keep_going = true;
      break;
    case 'v':
      campaign.verbose = true;
      break;
    case 'V':
      command.text = absl::StrCat("nbdraid-crashtest ", tools::kVersion, "\n");
      break;
    default:
      command.text = kHelp;
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Command> ParseCommandLine(int argc, char** argv) {
  Command command{.campaign = {.cuts = 0}};
  opterr = 0;
  while (true) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
    const int letter =
        getopt_long(argc, argv, ":hvV", kOptions.data(), nullptr);
    if (letter == -1) break;
    if (letter == '?' || letter == ':') {
      return absl::InvalidArgumentError(
          absl::StrCat(argv[optind - 1],
                       letter == ':' ? " needs a value" : " is not an option"));
    }
    RETURN_IF_ERROR(Apply(letter, optarg, command));
  }
  if (optind < argc) {
    return absl::InvalidArgumentError(
        absl::StrCat(argv[optind], " is not an option"));
  }
  Campaign& campaign = command.campaign;
  if (campaign.point && campaign.mode != Mode::kEveryCut &&
      campaign.mode != Mode::kEveryFault) {
    return absl::InvalidArgumentError(
        "--point needs --mode=every-cut or --mode=every-fault");
  }
  if (!campaign.save_in.empty() && campaign.mode != Mode::kRandom) {
    return absl::InvalidArgumentError("--save needs --mode=random");
  }
  if (campaign.scenario != nullptr &&
      ((campaign.mode != Mode::kMixed && campaign.mode != Mode::kRandom) ||
       campaign.journals != Journals::kVaried)) {
    return absl::InvalidArgumentError(
        "--scenario works only in --mode=random, and not with --journal");
  }
  if (campaign.cuts == 0) {
    campaign.cuts =
        campaign.mode == Mode::kReal ? kDefaultRealCuts : Campaign().cuts;
  }
  return command;
}

std::string ReplayArguments(const Campaign& campaign) {
  std::string text = absl::StrCat("--mode=", NameOf(kModes, campaign.mode),
                                  " --seed=", campaign.seed, " --arrays=1");
  if (campaign.point) absl::StrAppend(&text, " --point=", *campaign.point);
  if (campaign.scenario != nullptr)
    absl::StrAppend(&text, " --scenario=", campaign.scenario->name);
  if (campaign.journals != Journals::kVaried)
    absl::StrAppend(&text, " --journal=", NameOf(kJournals, campaign.journals));
  if (campaign.defects.members != io::DiskDefect::kNone) {
    absl::StrAppend(
        &text, " --member-defect=", NameOf(kDefects, campaign.defects.members));
  }
  if (campaign.defects.journals != io::DiskDefect::kNone) {
    absl::StrAppend(&text, " --journal-defect=",
                    NameOf(kDefects, campaign.defects.journals));
  }
  return text + " --verbose";
}

}  // namespace nbdraid::crashtest
