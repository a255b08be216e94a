#ifndef NBDRAID_TOOLS_DAEMON_SERVER_LOG_H_
#define NBDRAID_TOOLS_DAEMON_SERVER_LOG_H_

#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "glog/logging.h"

namespace nbdraid::tools {

// Where glog's messages go. A thread of its own writes them, so that a full
// pipe or a stalled syslog never holds up the array.
class ServerLog final : public google::LogSink {
 public:
  // In the background, warnings go to syslog too, and the file is kept short.
  ServerLog(std::string array, bool background);
  ~ServerLog() override;

  // Until Open, messages are held, and these are the ones for the user.
  std::vector<std::string> HeldWarnings();
  // Starts writing to standard error.
  void Open();

  void send(google::LogSeverity severity, const char* path, const char* file,
            int line, const google::LogMessageTime& time, const char* message,
            size_t length) override;

 private:
  struct Message {
    bool warning;
    std::string time;
    std::string text;
  };

  void Drain();
  void Write(const Message& message) const;

  const std::string array_;
  const bool background_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Message> queue_;
  bool closing_ = false;
  std::thread writer_;
};

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_DAEMON_SERVER_LOG_H_
