#ifndef NBDRAID_RAID_JOURNAL_H_
#define NBDRAID_RAID_JOURNAL_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "io/sync.h"
#include "journal/ring.h"
#include "journal/space.h"
#include "journal/writer.h"
#include "raid/context.h"
#include "raid/linux_limits.h"
#include "raid/page.h"
#include "raid/recorder.h"
#include "raid/roster.h"

namespace nbdraid::raid {

// An open log. Whoever waits on it holds a share, as journals come and go.
struct Log {
  // Whether no replay can see what was logged before `end`. The tail stays on
  // the last record, which is then an empty one.
  bool IsRetired(journal::Position end) const {
    return space.tail() + 1 >= end;
  }

  Log(journal::Ring pages, journal::Space used, uint64_t sequence)
      : ring(std::move(pages)),
        space(std::move(used)),
        writer(ring, space, sequence) {}

  journal::Ring ring;
  journal::Space space;
  journal::Writer writer;
  // If recovery found parity, where the log ended. The members may have been
  // written without the log since, so that parity need not match them.
  journal::Position recovered_parity_end;
  // Rows whose data went to the members without parity, and where the log then
  // ended. A replay may put older parity back, so theirs must stay listed as
  // bad until the tail has passed.
  absl::btree_map<Row, journal::Position> without_parity;
};

// The ring that a journal's superblock describes.
uint64_t RingPages(const Superblock& superblock);
journal::Ring::Copy RingCopy(const ComponentPtr& journal);

// An array's log, if it has one, and the rationing of its space: clients leave
// room for the parity of all that is dirty, so draining never waits for them.
class Journal {
 public:
  // Room in the log, promised until this is destroyed.
  class [[nodiscard]] Room {
   public:
    Room() = default;
    Room(Room&& other) noexcept
        : owner_(std::exchange(other.owner_, nullptr)), pages_(other.pages_) {}
    Room& operator=(Room&& other) noexcept {
      std::swap(owner_, other.owner_);
      std::swap(pages_, other.pages_);
      return *this;
    }
    ~Room();

   private:
    friend class Journal;
    Room(Journal* owner, uint64_t pages) : owner_(owner), pages_(pages) {
      owner->promised_ += pages;
    }

    Journal* owner_ = nullptr;
    uint64_t pages_ = 0;
  };

  // A drain that is short of room takes at least this many rows for its meta
  // page, since only half that share of meta pages is set aside.
  static constexpr uint64_t kFewestRowsWhenTight = 16;

  Journal(Context& context, Roster& roster, Recorder& recorder)
      : context_(context),
        roster_(roster),
        recorder_(recorder),
        queue_(context.loop, 1) {}

  // A log on these journals, which go on without a mirror that fails.
  std::shared_ptr<Log> MakeLog(const std::vector<ComponentPtr>& journals,
                               journal::Space space, uint64_t sequence);
  // A log that has yet to be given its first record.
  std::shared_ptr<Log> MakeEmptyLog(const std::vector<ComponentPtr>& journals);
  void Open(std::shared_ptr<Log> log) { log_ = std::move(log); }
  void Close();

  const std::shared_ptr<Log>& log() const { return log_; }
  // The log holds data and takes no more: its device has failed, or it came too
  // full for the parity of its data. Writers wait while that is drained.
  bool suspended() const {
    return log_ && (roster_.journal_broken() || overflowed_);
  }
  bool working() const { return log_ && !suspended(); }
  void set_overflowed(bool overflowed);
  // It has failed, and not for a page that is lost, so it may come back whole.
  bool dropped_out() const { return roster_.journal_broken() && !damaged_; }
  // The journal has failed, and does not give back data that only it has.
  // Nothing is written until it does, or the user gives that data up.
  bool halted() const { return halted_; }
  void set_halted(bool halted);
  bool given_up() const { return given_up_; }
  void set_given_up(bool given_up);

  // Whether any journal device can be read at all.
  io::Task<bool> Answers();
  // See Log::without_parity.
  bool MayOutdateParity(Row row) const;

  // Fails every journal device. DataLoss says that it has lost a page.
  void Fail(const absl::Status& why);

  // The rest needs a log.

  // Waits, first come first served, until a client may log this many pages.
  io::Task<absl::StatusOr<Room>> Reserve(uint64_t pages);
  // For draining and reclaiming, which may use the room that is set aside.
  std::optional<Room> TryReserve(uint64_t pages);
  // What must stay free on account of this much dirty data.
  uint64_t SetAsideFor(uint64_t rows, uint64_t pages) const;
  void NoteDirty(uint64_t rows, uint64_t pages);

  bool has_promises() const { return promised_ > 0; }
  bool client_waits() const { return awaited_ > 0; }
  bool anyone_waits() const { return client_waits() || drain_waits_; }
  // The log has gone on further beyond its oldest data than Linux can follow.
  bool too_long() const;
  void NoteDrainWaits();
  void NoteReclaimed();
  // The share of the ring that is spoken for until something is drained. Above
  // 1, a waiting client cannot go on.
  double Fullness() const;
  // Draining has begun to use up the margin beyond what is set aside.
  bool tight() const;

  io::Task<absl::Status> Append(std::span<journal::Item> items,
                                io::Durability durability);
  io::Task<absl::Status> Flush();
  // DataLoss means that the page is damaged. Any other error may pass.
  io::Task<absl::Status> ReadPage(journal::PageRef ref, io::Bytes page);
  void Unpin(journal::PageRef ref) {
    log_->space.Unpin(log_->space.Locate(ref));
  }

 private:
  // Whether Linux could need a primer to replay what is logged now.
  bool priming() const;
  uint64_t Margin() const;
  uint64_t RoomToDrain(uint64_t rows) const;
  uint64_t SetAside() const { return SetAsideFor(dirty_rows_, dirty_pages_); }
  io::Task<absl::Status> OnCopyFailed(io::BlockDevice& device,
                                      absl::Status error);

  Context& context_;
  Roster& roster_;
  Recorder& recorder_;
  const std::vector<journal::Entry> primer_ = Primer(context_.geometry);
  std::shared_ptr<Log> log_;
  bool overflowed_ = false;
  bool damaged_ = false;
  bool halted_ = false;
  bool given_up_ = false;
  bool drain_waits_ = false;
  io::Semaphore queue_;
  uint64_t promised_ = 0;
  uint64_t awaited_ = 0;
  uint64_t dirty_rows_ = 0;
  uint64_t dirty_pages_ = 0;
};

// The error for writes while the journal is halted.
absl::Status JournalHalted();

journal::Item DataItem(ArrayPage page, const std::byte* content);

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_JOURNAL_H_
