#ifndef NBDRAID_RAID_ENGINE_H_
#define NBDRAID_RAID_ENGINE_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "io/block_device.h"
#include "io/sync.h"
#include "raid/backlog.h"
#include "raid/committer.h"
#include "raid/context.h"
#include "raid/dirty_pages.h"
#include "raid/drainer.h"
#include "raid/journal.h"
#include "raid/members.h"
#include "raid/reader.h"
#include "raid/reclaimer.h"
#include "raid/recorder.h"
#include "raid/roster.h"
#include "raid/stripe_cache.h"
#include "raid/syncer.h"
#include "raid/write_back.h"
#include "raid/write_intent.h"
#include "raid/write_through.h"

namespace nbdraid::raid {

// What creating or assembling an array has settled.
struct Blueprint {
  Geometry geometry;
  Superblock newest;
  std::vector<ComponentPtr> components;
  std::shared_ptr<Bitmap> bitmap;
  Marks marks;
  JournalListener journal_listener;
};

// The parts of a running array, each built on those before it. It has no logic
// of its own: see requests.h, lifecycle.h, member_changes.h and
// journal_changes.h.
struct Engine {
  Engine(io::Loop& loop, Blueprint blueprint,
         std::function<void(const std::string&)> notice)
      : context(loop, blueprint.geometry, std::move(notice)),
        roster(context, std::move(blueprint.components)),
        recorder(context, roster, std::move(blueprint.newest),
                 std::move(blueprint.bitmap), blueprint.marks,
                 std::move(blueprint.journal_listener)) {}

  Context context;
  Roster roster;
  Recorder recorder;
  Journal journal{context, roster, recorder};
  StripeCache cache;
  DirtyPages dirty{context, journal, cache};
  Backlog backlog{journal};
  Members members{context, roster, recorder, backlog};
  WriteIntent intent{context, roster, recorder, journal, backlog, members};
  Committer committer{context, roster,  recorder, journal, cache,
                      dirty,   backlog, members,  intent};
  Reader reader{context, roster, journal, cache, dirty, backlog, members};
  WriteThrough write_through{context, journal, committer};
  Drainer drainer{context, roster, journal, dirty, backlog, committer};
  WriteBack write_back{context, roster, journal, dirty, drainer};
  Reclaimer reclaimer{context, roster, recorder, journal, members};
  Syncer syncer{context, roster,  recorder, journal,  cache,
                backlog, members, drainer,  reclaimer};

  io::DeviceInfo info;
  io::TaskGroup background{context.loop};
  io::Semaphore administration{context.loop, 1};  // One command at a time.
  io::Semaphore zeroing{context.loop, 1};  // The superblocks hold one range.
  std::optional<uint64_t> previous_run_id;
  bool prepared = false;  // What assembly found has been made safe to write on.
  bool stopping = false;
  bool journal_lost = false;
  bool emptying_log = false;  // For a command. Writes go through meanwhile.

  // Mirrors of the log differ from here on, and `source` has the most.
  struct Lag {
    journal::Ring::Copy source;
    journal::Position from;
  };
  std::optional<Lag> mirror_lag;
};

}  // namespace nbdraid::raid

#endif  // NBDRAID_RAID_ENGINE_H_
