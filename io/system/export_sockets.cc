#include "io/system/export_sockets.h"

#include <fcntl.h>

#include <utility>

namespace nbdraid::io {
namespace {

thread_local std::vector<const ExportSocket*> all;
thread_local std::function<void()> on_change;

}  // namespace

ExportSocket::ExportSocket(int socket, std::string identity)
    : copy_(fcntl(socket, F_DUPFD_CLOEXEC, 0)), identity_(std::move(identity)) {
  if (copy_.valid()) all.push_back(this);
  if (on_change) on_change();
}

ExportSocket::~ExportSocket() {
  std::erase(all, this);
  if (on_change) on_change();
}

const std::vector<const ExportSocket*>& ExportSocket::All() { return all; }

void ExportSocket::OnChange(std::function<void()> listener) {
  on_change = std::move(listener);
}

}  // namespace nbdraid::io
