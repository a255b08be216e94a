#ifndef NBDRAID_IO_STATUS_MACROS_H_
#define NBDRAID_IO_STATUS_MACROS_H_

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

// Early returns on error. The CO_ forms are for coroutines.
#define RETURN_IF_ERROR(expr) NBDRAID_CHECK_STATUS(return, expr)
#define CO_RETURN_IF_ERROR(expr) NBDRAID_CHECK_STATUS(co_return, expr)
#define ASSIGN_OR_RETURN(lhs, expr) \
  NBDRAID_ASSIGN(return, NBDRAID_JOIN(result_, __LINE__), lhs, expr)
#define CO_ASSIGN_OR_RETURN(lhs, expr) \
  NBDRAID_ASSIGN(co_return, NBDRAID_JOIN(result_, __LINE__), lhs, expr)

// NOLINTBEGIN(bugprone-macro-parentheses): keywords and declarations.
#define NBDRAID_CHECK_STATUS(leave, expr)                         \
  do {                                                            \
    if (absl::Status macro_status = (expr); !macro_status.ok()) { \
      leave macro_status;                                         \
    }                                                             \
  } while (false)
#define NBDRAID_ASSIGN(leave, result, lhs, expr)      \
  auto result = (expr);                               \
  if (!result.ok()) leave std::move(result).status(); \
  lhs = *std::move(result)
// NOLINTEND(bugprone-macro-parentheses)
#define NBDRAID_JOIN(a, b) NBDRAID_JOIN_EXPANDED(a, b)
#define NBDRAID_JOIN_EXPANDED(a, b) a##b

#endif  // NBDRAID_IO_STATUS_MACROS_H_
