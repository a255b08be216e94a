#ifndef NBDRAID_IO_SYSTEM_EXPORT_SOCKETS_H_
#define NBDRAID_IO_SYSTEM_EXPORT_SOCKETS_H_

#include <functional>
#include <string>
#include <vector>

#include "io/system/unique_fd.h"

namespace nbdraid::io {

// A file stays locked until a dead process's writes to it have ended. An NBD
// export has no lock, so whoever outlives this process needs its connections,
// to put them in quarantine. This lists those of the calling thread.
class ExportSocket {
 public:
  ExportSocket(int socket, std::string identity);
  ExportSocket(const ExportSocket&) = delete;
  ExportSocket& operator=(const ExportSocket&) = delete;
  ~ExportSocket();

  static const std::vector<const ExportSocket*>& All();
  // Replaces the one listener, which is called whenever All has changed.
  static void OnChange(std::function<void()> listener);

  int fd() const { return copy_.get(); }
  const std::string& identity() const { return identity_; }

 private:
  const UniqueFd copy_;
  const std::string identity_;
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_EXPORT_SOCKETS_H_
