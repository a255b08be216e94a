#include "attach/nbd_netlink.h"

#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include <memory>
#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "io/status_macros.h"

namespace nbdraid::attach::nbd_netlink {
namespace {

using Socket = std::unique_ptr<nl_sock, decltype(&nl_socket_free)>;
using Message = std::unique_ptr<nl_msg, decltype(&nlmsg_free)>;
using Index = std::optional<uint32_t>;

absl::Status Failure(int error) {
  return {error == -NLE_INVAL ? absl::StatusCode::kInvalidArgument
                              : absl::StatusCode::kUnavailable,
          absl::StrCat("the kernel's nbd driver says: ", nl_geterror(error))};
}

// The family's number, or a libnl error.
int Dial(const Socket& socket) {
  if (socket == nullptr) return -NLE_NOMEM;
  if (const int error = genl_connect(socket.get()); error < 0) return error;
  return genl_ctrl_resolve(socket.get(), NBD_GENL_FAMILY_NAME);
}

int TakeIndex(nl_msg* reply, void* index) {
  if (const nlattr* found =
          nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX)) {
    *static_cast<Index*>(index) = nla_get_u32(found);
  }
  return NL_OK;
}

// Returns the index in the reply, if there is one. A message has room for a
// page, so `fill` cannot fail.
absl::StatusOr<Index> Call(uint8_t command,
                           absl::FunctionRef<void(nl_msg*)> fill) {
  const Socket socket(nl_socket_alloc(), nl_socket_free);
  const int family = Dial(socket);
  if (family < 0) return Failure(family);
  const Message message(nlmsg_alloc(), nlmsg_free);
  if (message == nullptr) return Failure(-NLE_NOMEM);
  genlmsg_put(message.get(), NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command,
              NBD_GENL_VERSION);
  fill(message.get());
  Index index;
  nl_socket_modify_cb(socket.get(), NL_CB_VALID, NL_CB_CUSTOM, TakeIndex,
                      &index);
  int result = nl_send_auto(socket.get(), message.get());
  if (result >= 0) result = nl_wait_for_ack(socket.get());
  if (result < 0) return Failure(result);
  return index;
}

void PutConnection(nl_msg* message, const std::string& backend, int socket) {
  nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, backend.c_str());
  nlattr* const list = nla_nest_start(message, NBD_ATTR_SOCKETS);
  nlattr* const item = nla_nest_start(message, NBD_SOCK_ITEM);
  nla_put_u32(message, NBD_SOCK_FD, socket);
  nla_nest_end(message, item);
  nla_nest_end(message, list);
}

}  // namespace

bool IsAvailable() {
  return Dial(Socket(nl_socket_alloc(), nl_socket_free)) >= 0;
}

absl::StatusOr<uint32_t> Connect(const Export& served, int socket) {
  const auto fill = [&](nl_msg* message) {
    nla_put_u64(message, NBD_ATTR_SIZE_BYTES, served.size);
    nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, served.sector_bytes);
    nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, served.flags);
    // With one connection and no timeout, a slow request is never given up.
    nla_put_u64(message, NBD_ATTR_TIMEOUT, 0);
    nla_put_u64(message, NBD_ATTR_DEAD_CONN_TIMEOUT,
                absl::ToInt64Seconds(served.patience));
    PutConnection(message, served.backend, socket);
  };
  ASSIGN_OR_RETURN(const Index index, Call(NBD_CMD_CONNECT, fill));
  if (!index) return Failure(-NLE_MISSING_ATTR);
  return *index;
}

absl::Status Reconnect(uint32_t index, const std::string& backend, int socket) {
  const auto fill = [&](nl_msg* message) {
    nla_put_u32(message, NBD_ATTR_INDEX, index);
    PutConnection(message, backend, socket);
  };
  return Call(NBD_CMD_RECONFIGURE, fill).status();
}

absl::Status Disconnect(uint32_t index) {
  const auto fill = [&](nl_msg* message) {
    nla_put_u32(message, NBD_ATTR_INDEX, index);
  };
  return Call(NBD_CMD_DISCONNECT, fill).status();
}

}  // namespace nbdraid::attach::nbd_netlink
