#include "control/controller.h"

#include <glog/logging.h>

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "control/saved_settings.h"
#include "control/table.h"
#include "io/status_macros.h"

namespace nbdraid::control {
namespace {

constexpr uint64_t kMaxChanges = 1024;

struct Action {
  const Attribute* attribute;
  int device;
  std::string value;
};

bool DirtyLimitExceedsMemory(const raid::Array& array) {
  const raid::ArrayStatus status = array.Status();
  return array.settings().dirty_limit &&
         status.journal.dirty_limit > array.settings().stripe_cache_rows *
                                          status.geometry.data_members() *
                                          io::kPageSize;
}

}  // namespace

absl::StatusOr<std::vector<Assignment>> ParseAssignments(
    const std::vector<std::string>& texts) {
  std::vector<Assignment> assignments;
  for (const std::string& text : texts) {
    const size_t equals = text.find('=');
    if (equals == std::string::npos) {
      return absl::InvalidArgumentError(
          absl::StrCat("--set takes NAME=VALUE, not '", text, "'"));
    }
    assignments.push_back(
        {text.substr(0, equals),
         std::string(absl::StripAsciiWhitespace(text.substr(equals + 1)))});
  }
  return assignments;
}

Controller::Controller(io::Loop& loop, std::string name, raid::Array& array,
                       cache::Cache& cache)
    : name_(std::move(name)),
      array_(array),
      cache_(cache),
      changes_(loop, kMaxChanges),
      configuring_(loop, 1),
      saving_(loop, 1) {}

Snapshot Controller::TakeSnapshot() const {
  return {.name = name_,
          .array = array_.Status(),
          .cache = cache_.Status(),
          .tunables = tunables(),
          .saved = array_.saved_settings()};
}

io::Task<absl::Status> Controller::Set(std::vector<Assignment> assignments) {
  CO_ASSIGN_OR_RETURN(const auto change, co_await BeginChange());
  const absl::Cleanup tell = [this] { on_set_(); };
  Snapshot snapshot = TakeSnapshot();
  std::vector<Assignment> settings;
  std::vector<Action> actions;
  for (const auto& [name, value] : assignments) {
    CO_ASSIGN_OR_RETURN(const Entry entry, FindEntry(snapshot, name));
    CO_RETURN_IF_ERROR(Tune(entry.attribute, value, snapshot.tunables));
    if (entry.attribute.act) {
      const raid::DeviceStatus* device = entry.view.device;
      actions.push_back(
          {&entry.attribute, device != nullptr ? device->number : -1, value});
    } else {
      settings.push_back({SettingName(entry.path), value});
    }
  }
  if (!settings.empty())
    CO_RETURN_IF_ERROR(co_await Configure(std::move(settings)));
  for (const Action& action : actions) {
    CO_RETURN_IF_ERROR(co_await action.attribute->act(
        {array_, cache_, action.device}, action.value));
  }
  co_return absl::OkStatus();
}

io::Task<absl::Status> Controller::Save(std::vector<Assignment> assignments) {
  CO_ASSIGN_OR_RETURN(const auto change, co_await BeginChange());
  const io::Semaphore::Permit turn = co_await saving_.Acquire();
  const Snapshot now = TakeSnapshot();
  const auto check = [&](const raid::Settings& settings) {
    return raid::CheckSettings(settings, now.array.geometry,
                               now.array.journal.size_bytes / io::kPageSize);
  };
  CO_ASSIGN_OR_RETURN(raid::SavedSettings saved,
                      WithSaved(now.saved, assignments, check));
  CO_ASSIGN_OR_RETURN(const Tunables tuned, Tuned(now.tunables, assignments));
  CO_RETURN_IF_ERROR(check(tuned.array));

  CO_RETURN_IF_ERROR(co_await array_.SaveSettings(std::move(saved)));
  const absl::Status status = co_await Set(std::move(assignments));
  // The first error is the one to tell.
  if (!status.ok()) (co_await array_.SaveSettings(now.saved)).IgnoreError();
  co_return status;
}

io::Task<absl::Status> Controller::Forget(std::vector<std::string> names) {
  CO_ASSIGN_OR_RETURN(const auto change, co_await BeginChange());
  const io::Semaphore::Permit turn = co_await saving_.Acquire();
  CO_ASSIGN_OR_RETURN(raid::SavedSettings saved,
                      WithoutSaved(array_.saved_settings(), names));
  if (saved == array_.saved_settings()) co_return absl::OkStatus();
  co_return co_await array_.SaveSettings(std::move(saved));
}

io::Task<absl::Status> Controller::Configure(std::vector<Assignment> settings) {
  // Each call replaces all the settings, so it must start from the last one's.
  const io::Semaphore::Permit turn = co_await configuring_.Acquire();
  CO_ASSIGN_OR_RETURN(const Tunables after, Tuned(tunables(), settings));
  absl::Status status = co_await array_.Configure(after.array);
  // What the array's state rules out is a bad value like any other.
  if (absl::IsFailedPrecondition(status))
    co_return absl::InvalidArgumentError(status.message());
  CO_RETURN_IF_ERROR(status);
  cache_.Configure(after.cache);

  bool resized = false;
  for (Assignment& setting : settings) {
    LOG(INFO) << setting.name << " is now " << setting.value;
    resized |=
        setting.name == "dirty_limit" || setting.name == "stripe_cache_size";
    std::erase_if(applied_, [&](const Assignment& old) {
      return old.name == setting.name;
    });
    applied_.push_back(std::move(setting));
  }
  LOG_IF(WARNING, resized && DirtyLimitExceedsMemory(array_))
      << "dirty_limit is above what the stripe cache holds: "
      << (array_.Status().geometry.level == raid::Level::kPlain
              ? ""
              : "Linux may be unable to recover the array after a crash, and ")
      << "a journal that dies will lose data";
  co_return absl::OkStatus();
}

std::vector<Assignment> Controller::Settings(bool transient) const {
  const Snapshot now = TakeSnapshot();
  std::vector<Assignment> settings;
  for (const Assignment& setting : applied_) {
    const Attribute& attribute = **FindAttribute(setting.name);
    // Events overtake some: write-back ends with the journal.
    Snapshot again = now;
    if ((transient || !attribute.transient) &&
        Tune(attribute, setting.value, again.tunables).ok() &&
        attribute.show({again}) == attribute.show({now})) {
      settings.push_back(setting);
    }
  }
  return settings;
}

io::Task<absl::StatusOr<io::Semaphore::Permit>> Controller::BeginChange() {
  if (closed_) {
    co_return absl::FailedPreconditionError(
        absl::StrCat(name_, " is stopping"));
  }
  co_return co_await changes_.Acquire();
}

io::Task<> Controller::Close() {
  closed_ = true;
  const io::Semaphore::Permit all = co_await changes_.Acquire(kMaxChanges);
}

}  // namespace nbdraid::control
