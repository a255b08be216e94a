#include "raid/datapath/unlogged_zeroer.h"

#include "io/status_macros.h"

namespace nbdraid::raid {

using io::Task;

Task<absl::Status> UnloggedZeroer::ZeroBesideLog(RowRange rows,
                                                 ZeroPurpose purpose) {
  marks_.set_zeroing(rows);
  absl::Status status = co_await metadata_.Record();
  if (status.ok()) status = co_await rows_.Zero(rows, purpose);
  status.Update(co_await End());
  co_return status;
}

Task<absl::Status> UnloggedZeroer::ZeroWithoutLog(RowRange rows,
                                                  ZeroPurpose purpose) {
  absl::Status status = co_await intent_.Begin({&rows, 1});
  if (status.ok()) status = co_await rows_.Zero(rows, purpose);
  intent_.End({&rows, 1});
  co_return status;
}

Task<absl::Status> UnloggedZeroer::FinishInterrupted() {
  const RowRange rows = pending_.zeroing();
  if (rows.empty()) co_return absl::OkStatus();
  CO_RETURN_IF_ERROR(co_await metadata_.Record());
  CO_RETURN_IF_ERROR(co_await rows_.Zero(rows, ZeroPurpose::kZero));
  pending_.set_zeroing({});
  co_return co_await End();
}

Task<absl::Status> UnloggedZeroer::End() {
  CO_RETURN_IF_ERROR(co_await writer_.Flush());
  marks_.set_zeroing({});
  co_return co_await metadata_.Record();
}

}  // namespace nbdraid::raid
