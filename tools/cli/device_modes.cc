#include <algorithm>
#include <functional>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/cli/device_header.h"
#include "tools/cli/journal_report.h"
#include "tools/cli/modes.h"
#include "tools/cli/superblock_report.h"
#include "tools/config/config.h"
#include "tools/terminal.h"
#include "tools/text.h"

namespace nbdraid::tools {
namespace {

using Describe = std::function<absl::StatusOr<std::string>(
    io::SystemLoop&, const DeviceHeader&)>;

absl::Status NoDevices() {
  return absl::InvalidArgumentError("no devices given");
}

// The operands, or for a bare --scan whatever may be part of an array.
absl::StatusOr<std::vector<std::string>> ChosenDevices(const Command& command) {
  if (!command.operands.empty()) return command.operands;
  if (!command.scan) return NoDevices();
  const absl::StatusOr<Config> config = ReadConfig(command.config);
  RETURN_IF_ERROR(AsFailure(config.status()));
  return config->Candidates({});
}

Outcome DescribeEach(const Command& command, const Describe& describe) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names,
                   ChosenDevices(command));
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  int exit_status = kExitSuccess;
  std::vector<std::string> texts;
  for (const std::string& name : names) {
    const absl::StatusOr<DeviceHeader> header =
        loop->Run(ReadDeviceHeader(*loop, name));
    if (!header.ok() && command.operands.empty()) continue;
    const absl::StatusOr<std::string> text =
        header.ok() ? describe(*loop, *header) : header.status();
    if (!text.ok()) {
      Say(text.status().message());
      exit_status = kExitFailure;
    } else if (!text->starts_with("ARRAY") ||
               std::ranges::count(texts, *text) == 0) {
      texts.push_back(*text);
    }
  }
  Print(JoinOutputs(texts, command.format == Format::kJson,
                    command.operands.size() != 1));
  return exit_status;
}

io::Task<int> ZeroSuperblock(io::SystemLoop& loop, std::string name) {
  const auto device = co_await io::OpenDevice(loop, name);
  if (!device.ok()) {
    Say(absl::StrCat(device.status().message(), " - not zeroing"));
    co_return kExitUsage;  // As mdadm has it.
  }
  const absl::Status member = co_await raid::EraseSuperblocks(**device);
  const absl::Status status = absl::IsNotFound(member)
                                  ? co_await cache::EraseSuperblock(**device)
                                  : member;
  if (absl::IsNotFound(status)) {
    Say(absl::StrCat("Unrecognised md component device - ", name));
  } else if (!status.ok()) {
    Say(status.message());
    co_return kExitFailure;
  }
  co_return kExitSuccess;
}

}  // namespace

Outcome RunExamine(const Command& command) {
  const Format format = command.scan && command.format == Format::kText
                            ? Format::kBrief
                            : command.format;
  return DescribeEach(command,
                      [&](io::SystemLoop&, const DeviceHeader& header) {
                        return DescribeHeader(header, format);
                      });
}

Outcome RunExamineJournal(const Command& command) {
  return DescribeEach(
      command,
      [&](io::SystemLoop& loop,
          const DeviceHeader& header) -> absl::StatusOr<std::string> {
        ASSIGN_OR_RETURN(const raid::JournalReport report,
                         loop.Run(raid::ExamineJournal(loop, header.device)));
        return DescribeJournal(header.name, report, command.format);
      });
}

Outcome RunExamineBadBlocks(const Command& command) {
  return DescribeEach(command,
                      [](io::SystemLoop& loop, const DeviceHeader& header) {
                        return loop.Run(DescribeBadBlocks(header));
                      });
}

Outcome RunZeroSuperblock(const Command& command) {
  if (command.operands.empty()) return NoDevices();
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  int exit_status = kExitSuccess;
  for (const std::string& name : command.operands)
    exit_status = std::max(exit_status, loop->Run(ZeroSuperblock(*loop, name)));
  return exit_status;
}

}  // namespace nbdraid::tools
