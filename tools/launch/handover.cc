#include "tools/launch/handover.h"

#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <fstream>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "tools/launch/run_directory.h"
#include "tools/launch/server_options.h"

namespace nbdraid::tools {
namespace {

std::string PathOf(const std::string& array, const char* file) {
  return absl::StrCat(RunDirectory().value_or("/nonexistent"), "/", array, "/",
                      file);
}

// False if the value is bad.
bool ReadField(const std::string& key, const std::string& value,
               Handover& handover) {
  if (key == "program") handover.program = value;
  if (key == "flag") handover.flags.push_back(value);
  if (key == "device") handover.devices.push_back(value);
  if (key == "identity") handover.identity = value;
  if (key == "size") return absl::SimpleAtoi(value, &handover.size);
  if (key == "keeper") return absl::SimpleAtoi(value, &handover.keeper.pid);
  if (key == "keeper-started")
    return absl::SimpleAtoi(value, &handover.keeper.started);
  if (key == "requested") return absl::SimpleAtob(value, &handover.requested);
  if (key == "attached") {
    const auto id = attach::ParseDeviceId(value);
    if (id.ok()) handover.attached = *id;
    return id.ok();
  }
  return true;
}

}  // namespace

std::vector<std::string> Handover::Command(
    std::vector<std::string> more) const {
  std::vector<std::string> words = {program, "--resume"};
  more.emplace_back("--");
  for (const std::vector<std::string>& part : {flags, more, devices})
    words.insert(words.end(), part.begin(), part.end());
  return words;
}

absl::StatusOr<Handover> ReadHandover(const std::string& array) {
  const std::string path = PathOf(array, kHandoverFile);
  std::ifstream file(path);
  if (!file) return absl::ErrnoToStatus(errno, path);
  Handover handover;
  bool good = true;
  for (std::string line; good && std::getline(file, line);) {
    const auto words = SplitList(line);
    good = words.ok() && (words->size() != 2 ||
                          ReadField((*words)[0], (*words)[1], handover));
  }
  if (!good || handover.program.empty() || handover.devices.empty())
    return absl::DataLossError(absl::StrCat(path, " is damaged; delete it"));
  return handover;
}

absl::Status WriteHandover(const std::string& array, const Handover& handover) {
  const std::string fresh = PathOf(array, kNewHandoverFile);
  std::ofstream file(fresh);
  const auto add = [&](const char* key, const absl::AlphaNum& value) {
    file << JoinList({key, std::string(value.Piece())}) << "\n";
  };
  add("program", handover.program);
  for (const std::string& flag : handover.flags) add("flag", flag);
  for (const std::string& device : handover.devices) add("device", device);
  add("identity", handover.identity);
  add("size", handover.size);
  if (handover.attached)
    add("attached", attach::FormatDeviceId(*handover.attached));
  add("keeper", handover.keeper.pid);
  add("keeper-started", handover.keeper.started);
  add("requested", handover.requested ? "yes" : "no");
  if (!file.flush() ||
      std::rename(fresh.c_str(), PathOf(array, kHandoverFile).c_str()) != 0) {
    return absl::ErrnoToStatus(errno, absl::StrCat("cannot write ", fresh));
  }
  return absl::OkStatus();
}

void RemoveHandover(const std::string& array) {
  unlink(PathOf(array, kHandoverFile).c_str());
}

bool IsKept(const std::string& array) {
  const absl::StatusOr<Handover> handover = ReadHandover(array);
  return handover.ok() && handover->keeper.alive();
}

}  // namespace nbdraid::tools
