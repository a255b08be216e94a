#include "raid/log/log.h"

#include "io/block_device.h"
#include "io/buffer.h"

namespace nbdraid::raid {

io::Task<absl::Status> Log::BlankHead() {
  const io::Buffer page = io::Buffer::Zeroed(io::kPageSize);
  const io::ConstBytes blank = page.bytes();
  co_return co_await ring.Write(space.head(), {&blank, 1},
                                io::Durability::kDurable);
}

uint64_t RingPages(const Superblock& superblock) {
  return superblock.data_sectors / kSectorsPerPage;
}

journal::Ring::Copy RingCopy(const ArrayDevicePtr& journal) {
  return {.device = journal, .offset = journal->OffsetOf(Row(0))};
}

journal::Item DataItem(ArrayPage page, const std::byte* content) {
  return {.entry = {.type = journal::EntryType::kData,
                    .page_count = 1,
                    .sector = page.value() * kSectorsPerPage},
          .content = {content}};
}

}  // namespace nbdraid::raid
