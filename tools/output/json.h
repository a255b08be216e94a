#ifndef NBDRAID_TOOLS_OUTPUT_JSON_H_
#define NBDRAID_TOOLS_OUTPUT_JSON_H_

#include <nlohmann/json.hpp>
#include <string>

namespace nbdraid::tools {

using Json = nlohmann::ordered_json;

// Bytes that are not UTF-8, as a name may have, become U+FFFD.
inline std::string Dump(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace);
}

}  // namespace nbdraid::tools

#endif  // NBDRAID_TOOLS_OUTPUT_JSON_H_
