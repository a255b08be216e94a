#ifndef NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_REAL_TRIAL_H_
#define NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_REAL_TRIAL_H_

#include "tools/crashtest/campaign/trial.h"
#include "tools/crashtest/simulation/report.h"

namespace nbdraid::crashtest {

// As RunTrial, with the nbdraid that is beside this program. The seed fixes the
// array and not the timing, so a failure may take some tries to show again.
void RunRealTrial(const TrialOptions& options, Report& report);

}  // namespace nbdraid::crashtest

#endif  // NBDRAID_TOOLS_CRASHTEST_CAMPAIGN_REAL_TRIAL_H_
