#include "tools/crashtest/checker/content_model.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"

namespace nbdraid::crashtest {

bool ContentModel::Version::Matches(std::optional<Stamp> found) const {
  if (value == Value::kGarbage) return true;
  if (value == Value::kStale) return found && *found < began;
  return found == stamp();
}

ContentModel::ContentModel(uint64_t sectors)
    : sectors_(sectors, History{Version{.ended = 0}}), once_garbage_(sectors) {}

ContentModel::Write ContentModel::BeginWrite(Sectors sectors, Kind kind) {
  const Version version{
      .began = ++now_,
      .value = kind == Kind::kData ? Value::kStamp : Value::kZeros,
      .trim = kind == Kind::kTrim};
  for (uint64_t sector = sectors.first; sector < sectors.end(); ++sector) {
    Prune(sectors_[sector]);
    sectors_[sector].push_back(version);
  }
  return {.sectors = sectors, .kind = kind, .began = now_};
}

void ContentModel::EndWrite(const Write& write, Outcome outcome) {
  ++now_;
  const bool replaces =
      outcome != Outcome::kFailed && write.kind != Kind::kTrim;
  for (uint64_t sector = write.sectors.first; sector < write.sectors.end();
       ++sector) {
    for (Version& version : sectors_[sector]) {
      if (version.began == write.began) {
        version.ended = now_;
        version.wavering |= outcome == Outcome::kFailed;
      } else if (replaces && version.ended < write.began) {
        version.hidden = std::min(version.hidden, now_);
        version.erased |= outcome == Outcome::kDurable;
      }
    }
  }
}

void ContentModel::EndFlush(Tick began) {
  flushed_ = std::max(flushed_, began);
}

ContentModel::Tick ContentModel::BeginRead() {
  reads_.push_back(++now_);
  return now_;
}

absl::Status ContentModel::Check(Tick began, uint64_t first_sector,
                                 io::ConstBytes bytes) {
  ++now_;
  for (uint64_t sector = first_sector; !bytes.empty(); ++sector) {
    const io::ConstBytes content = bytes.first(io::kSectorSize);
    bytes = bytes.subspan(io::kSectorSize);
    const std::optional<Stamp> found = ReadStamp(sector, content);
    History& history = sectors_[sector];
    if (std::ranges::none_of(history, [&](const Version& version) {
          return std::min(version.hidden, version.dormant) > began &&
                 version.Matches(found);
        })) {
      return absl::DataLossError(absl::StrFormat(
          "sector %d holds %s, and should hold %s", sector,
          DescribeContent(sector, content), Expectation(history, began)));
    }
    if (found && history.size() > 1) Settle(history, began, *found);
  }
  return absl::OkStatus();
}

void ContentModel::EndRead(Tick began) { std::erase(reads_, began); }

void ContentModel::Kill() {
  ++now_;
  reads_.clear();
  for (History& history : sectors_) {
    for (Version& version : history) {
      version.ended = std::min(version.ended, now_);
      version.dormant = kNever;
    }
  }
}

void ContentModel::CutPower() {
  Kill();
  power_cut_ = now_;
  for (History& history : sectors_) {
    Prune(history);
    for (Version& version : history) version.hidden = kNever;
  }
}

void ContentModel::Excuse(Sectors sectors, Damage damage) {
  ++now_;
  for (uint64_t sector = sectors.first; sector < sectors.end(); ++sector) {
    if (damage == Damage::kGarbage) once_garbage_[sector] = true;
    sectors_[sector].push_back(
        {.began = now_,
         .ended = now_,
         .value = once_garbage_[sector] ? Value::kGarbage : Value::kStale,
         .wavering = true});
  }
}

void ContentModel::ExpectFreeSpaceZeroed() {
  for (History& history : sectors_) {
    for (Version& version : history) {
      version.wavering |= version.trim;
      version.dormant = kNever;
    }
  }
}

std::optional<Stamp> ContentModel::Settled(uint64_t sector) const {
  std::optional<Stamp> only;
  for (const Version& version : sectors_[sector]) {
    if (!SurvivesPowerCut(version)) continue;
    if (only || version.wavering || version.ended == kNever)
      return std::nullopt;
    only = version.stamp();
  }
  return only;
}

void ContentModel::Prune(History& history) const {
  if (history.size() == 1) return;
  const Tick oldest_read = reads_.empty() ? kNever : reads_.front();
  const auto dead =
      std::ranges::remove_if(history, [&](const Version& version) {
        return !SurvivesPowerCut(version) && version.hidden < oldest_read;
      });
  history.erase(dead.begin(), dead.end());
}

void ContentModel::Settle(History& history, Tick read, Stamp found) const {
  // What is found on a disk that has just got its power back is durable.
  bool durable = true;
  for (const Version& version : history) {
    if (version.ended > read || (version.wavering && version.hidden > read))
      return;
    durable &= version.ended <= power_cut_;
  }
  for (Version& version : history) {
    if (version.Matches(found)) continue;
    if (version.trim) {
      version.dormant = std::min(version.dormant, now_);
      continue;
    }
    version.hidden = std::min(version.hidden, now_);
    version.erased |= durable;
  }
}

std::string ContentModel::Expectation(const History& history, Tick read) {
  std::vector<std::string> values;
  for (const Version& version : history) {
    if (std::min(version.hidden, version.dormant) <= read) continue;
    if (version.value == Value::kStamp) {
      values.push_back(absl::StrCat("write ", version.began));
    } else {
      values.emplace_back(version.value == Value::kZeros ? "zeros"
                                                         : "an earlier write");
    }
  }
  values.erase(std::ranges::unique(values).begin(), values.end());
  return absl::StrJoin(values, " or ");
}

}  // namespace nbdraid::crashtest
