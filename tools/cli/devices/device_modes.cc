#include <algorithm>
#include <functional>

#include "absl/strings/str_cat.h"
#include "io/status_macros.h"
#include "io/system/open_device.h"
#include "tools/cli/devices/bitmap_report.h"
#include "tools/cli/devices/device_header.h"
#include "tools/cli/devices/journal_report.h"
#include "tools/cli/devices/modes.h"
#include "tools/cli/devices/superblock_report.h"
#include "tools/config/config.h"
#include "tools/launch/claims.h"
#include "tools/output/terminal.h"
#include "tools/output/text.h"
#include "tools/stack/stack.h"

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
    const absl::StatusOr<DeviceHeader> header = loop->Run(ReadDeviceHeader(
        *loop, name, {.displaced = !command.operands.empty()}));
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

// NotFound if there is nothing to erase.
io::Task<absl::Status> EraseOwn(io::BlockDevice& device, bool force) {
  CO_ASSIGN_OR_RETURN(
      raid::FoundSuperblocks found,
      co_await raid::FindSuperblocks(device, {.all = true, .displaced = true}));
  if (!force) {
    CO_ASSIGN_OR_RETURN(const Claims claims, co_await ClaimsOf(device, found));
    CO_RETURN_IF_ERROR(CheckUnclaimed(claims));
  }
  const bool is_cache =
      IsCacheDespite(found, device, co_await cache::ReadSuperblock(device));
  std::erase_if(found,
                [](const raid::FoundSuperblock& one) { return one.nested; });
  CO_RETURN_IF_ERROR(co_await raid::EraseFound(device, found));
  if (is_cache) co_return co_await cache::EraseSuperblock(device);
  co_return absl::OkStatus();
}

io::Task<int> ZeroSuperblock(io::SystemLoop& loop, std::string name,
                             bool force) {
  const auto device = co_await io::OpenDevice(loop, name);
  const absl::Status status =
      device.ok() ? co_await EraseOwn(**device, force) : device.status();
  if (!device.ok() || absl::IsFailedPrecondition(status)) {
    Say(absl::StrCat(status.message(), " - not zeroing"));
    co_return kExitUsage;  // As mdadm has it.
  }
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

Outcome RunExamineBitmap(const Command& command) {
  return DescribeEach(command,
                      [&](io::SystemLoop& loop, const DeviceHeader& header) {
                        return loop.Run(DescribeBitmap(header, command.format));
                      });
}

Outcome RunZeroSuperblock(const Command& command) {
  if (command.operands.empty()) return NoDevices();
  ASSIGN_OR_RETURN(const auto loop, io::SystemLoop::Create());
  int exit_status = kExitSuccess;
  for (const std::string& name : command.operands) {
    exit_status =
        std::max(exit_status,
                 loop->Run(ZeroSuperblock(*loop, name, command.server.force)));
  }
  return exit_status;
}

}  // namespace nbdraid::tools
