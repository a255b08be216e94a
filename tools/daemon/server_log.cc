#include "tools/daemon/server_log.h"

#include <syslog.h>
#include <unistd.h>

#include <cstdio>
#include <tuple>
#include <utility>

#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "tools/output/text.h"

namespace nbdraid::tools {
namespace {

constexpr size_t kMaxQueuedMessages = 1024;
constexpr off_t kMaxFileBytes = off_t{4} << 20;

}  // namespace

ServerLog::ServerLog(std::string array, bool background)
    : array_(std::move(array)), background_(background) {
  // glog itself prints only what is fatal, which cannot wait for a thread.
  FLAGS_logtostderr = false;
  FLAGS_stderrthreshold = google::GLOG_FATAL;
  for (int severity = 0; severity < google::NUM_SEVERITIES; ++severity) {
    google::SetLogDestination(severity, "");
  }
  google::InitGoogleLogging("nbdraidd");
  google::AddLogSink(this);
  if (background_) openlog("nbdraidd", LOG_PID, LOG_DAEMON);
}

ServerLog::~ServerLog() {
  google::RemoveLogSink(this);
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  changed_.notify_one();
  if (writer_.joinable()) writer_.join();
}

std::vector<std::string> ServerLog::HeldWarnings() {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> warnings;
  for (const Message& message : queue_) {
    if (message.warning) warnings.push_back(message.text);
  }
  return warnings;
}

void ServerLog::Open() { writer_ = std::thread(&ServerLog::Drain, this); }

void ServerLog::send(google::LogSeverity severity, const char* /*path*/,
                     const char* /*file*/, int /*line*/,
                     const google::LogMessageTime& /*time*/,
                     const char* message, size_t length) {
  const std::lock_guard lock(mutex_);
  if (queue_.size() >= kMaxQueuedMessages) return;
  queue_.push_back({.warning = severity >= google::GLOG_WARNING,
                    .time = absl::FormatTime("%Y-%m-%d %H:%M:%E3S", absl::Now(),
                                             absl::LocalTimeZone()),
                    .text = Printable({message, length})});
  changed_.notify_one();
}

void ServerLog::Drain() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [&] { return closing_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::deque<Message> messages = std::exchange(queue_, {});
    lock.unlock();
    for (const Message& message : messages) Write(message);
    lock.lock();
  }
}

void ServerLog::Write(const Message& message) const {
  // The run directory is usually in memory.
  if (background_ && lseek(STDERR_FILENO, 0, SEEK_END) > kMaxFileBytes) {
    std::ignore = ftruncate(STDERR_FILENO, 0);
  }
  absl::FPrintF(stderr, "%s %s: %s%s\n", message.time, array_,
                message.warning ? "warning: " : "", message.text);
  if (background_ && message.warning)
    syslog(LOG_WARNING, "%s: %s", array_.c_str(), message.text.c_str());
}

}  // namespace nbdraid::tools
