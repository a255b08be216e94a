#ifndef NBDRAID_TOOLS_CLI_DEVICES_JOURNAL_REPORT_H_
#define NBDRAID_TOOLS_CLI_DEVICES_JOURNAL_REPORT_H_

#include <string>

#include "raid/start.h"
#include "tools/cli/command/command.h"

namespace nbdraid::tools {

// What --examine-journal prints for one device.
std::string DescribeJournal(const std::string& name,
                            const raid::JournalReport& report, Format format);

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_CLI_DEVICES_JOURNAL_REPORT_H_
