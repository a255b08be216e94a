#include "tools/crashtest/scenarios/old_content.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "tools/crashtest/scenarios/restore.h"
#include "tools/crashtest/stories.h"

namespace nbdraid::crashtest {
namespace {

using io::Task;
using raid::Metadata;
using End = Scene::End;

Metadata DrawMetadata(Dice& dice) {
  return dice.Pick({Metadata::k10, Metadata::k11, Metadata::k12});
}

// Blank disks for an array like the scene's, to be created a little later.
Task<Site> NewSite(Scene& scene, bool same_uuid) {
  const Drive& member = *scene.Trusted(Use::kMember).front();
  raid::Uuid uuid = (co_await Peek(scene, member)).array_uuid;
  uuid[0] += same_uuid ? 0 : 1;
  Shape shape = scene.site.shape.Sound(scene.site.shape.journals > 0);
  shape.metadata = DrawMetadata(scene.dice);
  Site site(shape, {}, scene.dice);
  site.uuid = uuid;
  co_await scene.loop.Sleep(absl::Seconds(2));
  co_return site;
}

// The array may be refused, but must not take the stranger for its own.
Task<> Offer(Scene scene, const Drive& stranger) {
  Drive& offered = scene.Named(stranger);
  offered.away = false;
  for (Drive* drive : scene.Trusted(offered.use)) {
    const bool rival =
        offered.use == Use::kJournal || drive->slot == offered.slot;
    if (rival && scene.dice.OneIn(2)) scene.site.roster.Lose(*drive);
  }
  scene.report.Count(Event::kStrangerOffered);
  co_await scene.Try(ReadStrictly, End::kCut);
}

// One of `other`'s devices, as a disk that the scene's owner has lying about.
Drive& Borrow(Scene& scene, Scene& other) {
  const std::vector<Drive*> journals = other.Trusted(Use::kJournal);
  const Drive& original = *scene.dice.Pick(
      !journals.empty() && scene.dice.OneIn(3) ? journals
                                               : other.Trusted(Use::kMember));
  Drive& copy = scene.site.roster.NewCopy(original);
  copy.slot = original.slot;
  return copy;
}

Task<> Adopt(Scene& scene, Drive& stranger, Operator& owner) {
  co_await Restore(owner);
  if (!owner.stage().boot.on()) co_return;
  if (stranger.use == Use::kMember) {
    co_await FailAndRemove(owner);
    co_await owner.Do("add", owner.array().Add(Plug(owner, stranger)));
  } else if (owner.roster().trusted_journals() == 2) {
    co_return;
  } else if (co_await owner.Do("add a journal", owner.stack().AddJournal(
                                                    Plug(owner, stranger)))) {
    stranger.standing = Standing::kTrusted;
  }
  scene.report.Count(Event::kStrangerAdded);
  RiskCut(owner);
  co_await TuneAndWork(owner);
}

Task<> Rewrite(Operator& owner) {
  co_await owner.WaitForSync();
  co_await owner.client().WriteAll();
  RiskCut(owner);
  co_await TuneAndWork(owner);
}

// What mdadm would put on the array, were that a member of another.
struct Label {
  uint64_t offset = 0;
  io::Buffer page{io::kPageSize};
};

Task<> WriteLabel(Scene& scene, Label& label, Operator& owner) {
  co_await TuneAndWork(owner);
  raid::Superblock inner =
      co_await Peek(scene, PickTrusted(owner, Use::kMember));
  co_await Wait(owner, absl::Seconds(2));
  const uint64_t sectors = scene.site.shape.sectors();
  const Metadata metadata = DrawMetadata(scene.dice);
  ++inner.array_uuid[0];
  ++inner.device_uuid[0];
  inner.created = scene.loop.Now();
  inner.features = inner.bad_block_sectors = 0;
  inner.super_offset =
      raid::SuperblockSector(metadata, sectors * io::kSectorSize);
  inner.data_offset = metadata == Metadata::k10 ? 0 : 2 * raid::kSectorsPerPage;
  inner.member_sectors = inner.data_sectors =
      sectors - 2 * raid::kSectorsPerPage;
  inner.chunk_sectors = raid::kSectorsPerPage;
  label.offset = inner.super_offset * io::kSectorSize;
  raid::EncodeSuperblock(inner, label.page.bytes());

  // The ledger knows only stamps, so ReadLabel checks this page.
  scene.site.ledger.Excuse({inner.super_offset, raid::kSectorsPerPage},
                           Ledger::Damage::kGarbage);
  co_await owner.Do("write a superblock", owner.stack().cache().Write(
                                              label.offset, label.page.bytes(),
                                              io::Durability::kDurable));
  co_await owner.Drain();
  scene.report.Count(Event::kInnerSuperblock);
}

Task<> ReadLabel(const Label& label, Operator& owner) {
  const io::Buffer page(io::kPageSize);
  if (co_await owner.Do("read the superblock",
                        owner.array().Read(label.offset, page.bytes())) &&
      !std::ranges::equal(page.bytes(), label.page.bytes())) {
    owner.stage().report.Fail("the client's superblock has changed");
  }
}

}  // namespace

Task<> Stranger(Scene& scene) {
  Scene other{scene.loop, scene.dice, scene.report,
              co_await NewSite(scene, scene.dice.OneIn(2))};
  co_await other.Run(TuneAndWork, End::kEither);
  if (scene.report.failure()) co_return;
  Drive& stranger = Borrow(scene, other);
  co_await Offer(scene, stranger);
  co_await scene.Run(
      std::bind_front(Adopt, std::ref(scene), std::ref(stranger)),
      End::kEither);
}

Task<> CreatedOver(Scene& scene) {
  Scene old = scene;
  scene.site = co_await NewSite(scene, /*same_uuid=*/true);
  for (const Use use : {Use::kMember, Use::kJournal}) {
    std::vector<Drive*> used = old.Trusted(use);
    scene.dice.Shuffle(used);
    for (Drive* drive : scene.site.roster.Select(use, Standing::kJoining)) {
      if (used.empty()) break;
      drive->disk = used.back()->disk.CopyAs(drive->disk.info().name);
      used.pop_back();
    }
  }
  // New writes must not bear the stamps of old ones.
  scene.site.ledger = old.site.ledger;
  scene.site.ledger.Excuse({0, scene.site.ledger.sectors()},
                           Ledger::Damage::kGarbage);
  scene.site.shape.assume_clean = false;
  scene.report.Count(Event::kCreatedOver);
  co_await scene.Run(Rewrite, End::kEither);
  if (scene.report.failure()) co_return;
  const Drive& leftover = Borrow(scene, old);
  co_await Offer(scene, leftover);
}

Task<> InnerSuperblock(Scene& scene) {
  Label label;
  co_await scene.Run(Restore, End::kStop);
  co_await scene.Run(
      std::bind_front(WriteLabel, std::ref(scene), std::ref(label)),
      End::kEither);
  co_await scene.Run(std::bind_front(ReadLabel, std::cref(label)), End::kStop);
}

}  // namespace nbdraid::crashtest
