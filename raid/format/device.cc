#include "raid/format/device.h"

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace nbdraid::raid {

absl::Status About(const io::BlockDevice& device, const absl::Status& error) {
  if (error.ok() || absl::StartsWith(error.message(), device.info().name))
    return error;
  return {error.code(),
          absl::StrCat(device.info().name, ": ", error.message())};
}

}  // namespace nbdraid::raid
