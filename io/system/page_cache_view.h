#ifndef NBDRAID_IO_SYSTEM_PAGE_CACHE_VIEW_H_
#define NBDRAID_IO_SYSTEM_PAGE_CACHE_VIEW_H_

#include <cstdint>

#include "io/buffer.h"
#include "io/system/open_file.h"

namespace nbdraid::io {

// Tells which parts of a file can be read without waiting for its disk.
class PageCacheView {
 public:
  explicit PageCacheView(const OpenFile& file);
  PageCacheView(const PageCacheView&) = delete;
  PageCacheView& operator=(const PageCacheView&) = delete;
  ~PageCacheView();

  // False when in doubt.
  bool Holds(uint64_t offset, uint64_t length) const;

 private:
  Bytes mapping_;  // Never touched.
};

}  // namespace nbdraid::io

#endif  // NBDRAID_IO_SYSTEM_PAGE_CACHE_VIEW_H_
