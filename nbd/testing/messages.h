#ifndef NBDRAID_NBD_TESTING_MESSAGES_H_
#define NBDRAID_NBD_TESTING_MESSAGES_H_

#include <cstdint>
#include <string>

#include "nbd/protocol.h"

// What a client sends.

namespace nbdraid::nbd {

inline Encoder ClientFlags(uint32_t flags = kFixedNewstyle | kNoZeroes) {
  return Encoder().Put(flags);
}

inline Encoder OptionMessage(Option option, const Encoder& data = {}) {
  return Encoder().Put(kOptionMagic, option, data.size()).Append(data.bytes());
}

// The data of kGo and kInfo.
inline Encoder ExportChoice(const std::string& name) {
  return Encoder().PutString(name).Put(uint16_t{0});
}

// The data of kListMetaContext and kSetMetaContext.
inline Encoder ContextQuery(const std::string& name, const std::string& query) {
  return Encoder().PutString(name).Put(uint32_t{1}).PutString(query);
}

inline Encoder RequestMessage(Command command, uint64_t offset, uint32_t length,
                              uint16_t flags = 0, uint64_t cookie = 0) {
  return Encoder().Put(kRequestMagic, flags, command, cookie, offset, length);
}

}  // namespace nbdraid::nbd

#endif  // NBDRAID_NBD_TESTING_MESSAGES_H_
