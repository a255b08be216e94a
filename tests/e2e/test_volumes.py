"""Plain volumes: --build, with a journal and a cache."""

import os
import shutil

import pytest
from cache_helpers import Load, build, filled_disk, hit_percent, total
import superblock
from harness import KIB, MIB, digests, random_bytes, wait_for

OLD = random_bytes(16 * MIB)
NEW = random_bytes(256 * KIB, seed=2)
UPDATED = NEW + OLD[len(NEW) :]


def dirty(lab, disk, *options, journal=None):
    """Returns a volume that has NEW only in its journal, and the journal."""
    volume = build(lab, disk, "--set=writeback_running=0", *options)
    journal = journal or lab.disk("j.img", 32 * MIB)
    volume.manage("--add-journal", journal)
    volume.set("cache/cache_mode", "writeback")
    volume.write(NEW)
    assert int(volume.get("dirty_data")) == len(NEW)
    return volume, journal


def reboot(lab):
    lab.run("--stop", "vol", status=None)
    shutil.rmtree(lab.run_dir)


@pytest.mark.parametrize("size", [16 * MIB, 5 * MIB + 512, MIB + 1])
def test_nothing_of_ours_goes_on_it(lab, size):
    disk = filled_disk(lab, size=size)
    volume = build(lab, disk)
    volume.manage("--add-cache", lab.disk("cache.img"))
    volume.manage("--add-journal", lab.disk("j.img", 32 * MIB))
    volume.set("cache/cache_mode", "writeback")
    assert volume.read() == disk.read_bytes()
    with Load(volume, disk.read_bytes()).running() as load:
        load.go_on()
    load.content[-3:] = b"end"
    volume.write(b"end", size - 3)
    assert volume.read() == load.content
    volume.stop()
    assert disk.read_bytes() == load.content
    assert os.listxattr(disk) == []


def test_journal_and_cache_come_and_go_under_load(lab):
    disk = filled_disk(lab)
    volume = build(lab, disk)
    journal, cache = lab.disk("j.img", 32 * MIB), lab.disk("cache.img", 5 * MIB)
    assert "journal" in volume.set("cache/cache_mode", "writeback", status=(1, 2)).stderr
    with Load(volume, OLD).running() as load:
        for _ in range(2):
            volume.manage("--add-journal", journal, "--add-cache", cache)
            volume.set("cache/cache_mode", "writeback")
            load.go_on()
            volume.manage("--remove", journal)
            load.go_on()
            volume.manage("--remove", cache)
    assert volume.read() == load.content
    volume.kill()
    assert disk.read_bytes() == load.content
    build(lab, disk)


def test_a_dirty_journal_is_required_and_recovers_it_after_a_reboot_and_a_rename(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    reboot(lab)
    disk = disk.rename(lab.dir / "renamed disk.img")
    for options in [[], ["--readonly"]]:
        assert "journal" in lab.run("--build", "other", disk, *options, status=1).stderr

    volume = build(lab, disk, journal, "--readonly")
    assert volume.read() == UPDATED
    volume.stop()
    assert disk.read_bytes() == OLD
    lab.run("--build", "vol", disk, status=1)

    build(lab, disk, journal).stop()
    assert disk.read_bytes() == UPDATED
    assert build(lab, disk).read() == UPDATED


def test_a_journal_is_never_replayed_onto_another_volume(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    disk.rename(lab.dir / "moved.img")
    twin = filled_disk(lab)  # The same name, size and content.
    before = digests([twin, journal])
    for options in [[], ["--force"]]:
        assert "another volume" in lab.run("--build", "vol", twin, journal, *options, status=1).stderr
    build(lab, twin).manage("--add-journal", journal, status=1)
    assert digests([twin, journal]) == before
    assert build(lab, "moved.img", journal, name="moved").read() == UPDATED


def test_a_volume_id_lets_it_move(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk, "--volume-id=photos")
    volume.kill()
    copy = shutil.copy(disk, lab.dir / "copy.img")
    lab.run("--build", "vol", copy, "--volume-id=photos", status=1)
    assert build(lab, copy, journal, "--volume-id=photos").read() == UPDATED


@pytest.mark.parametrize(
    "first, then",
    [(["--volume-id=photos"], []), ([], ["--volume-id=photos"]), (["--volume-id=photos"], ["--volume-id=fotos"])],
)
def test_a_volume_id_that_comes_or_goes_does_not_hide_a_dirty_journal(lab, first, then):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk, *first)
    volume.kill()
    for devices in [[disk], [disk, journal]]:
        assert "--volume-id" in lab.run("--build", "vol", *devices, *then, status=1).stderr
    build(lab, disk, journal, *first).stop()
    assert build(lab, disk, *then).read() == UPDATED


@pytest.mark.parametrize("first, then", [(["--volume-id=photos"], []), ([], ["--volume-id=photos"])])
def test_another_volume_in_a_dirty_ones_place_needs_force_once(lab, first, then):
    disk = filled_disk(lab)
    dirty(lab, disk, *first)[0].kill()
    build(lab, disk, *then, "--force", "--readonly").stop()
    assert "--force" in lab.run("--build", "vol", disk, *then, status=1).stderr
    build(lab, disk, *then, "--force").stop()
    assert build(lab, disk, *then).read() == OLD


@pytest.mark.parametrize("pause", [False, True])
def test_a_copy_of_the_journal_from_before_a_rest_is_never_replayed(lab, pause):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    backup = shutil.copy(journal, lab.dir / "backup.img")
    volume.write(OLD[:MIB])
    if pause:
        lab.run("--readonly", "vol")
        lab.run("--readwrite", "vol")
        volume.kill()
        assert "old copy" in lab.run("--build", "vol", disk, backup, status=1).stderr
        volume = build(lab, disk, journal)
    volume.stop()
    assert build(lab, disk, backup).read() == OLD


def test_an_old_copy_of_the_journal_is_never_replayed(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    backup = shutil.copy(journal, lab.dir / "backup.img")
    volume = build(lab, disk, journal)
    volume.write(OLD[:MIB])
    volume.kill()
    assert "old copy" in lab.run("--build", "vol", disk, backup, status=1).stderr
    build(lab, disk, journal).stop()
    assert build(lab, disk, backup).read() == OLD


def test_mistakes_after_a_crash_show_the_way_back(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    assert "the volume comes first" in lab.run("--build", "vol", journal, disk, status=1).stderr
    other = build(lab, lab.disk("other.img"), name="other")
    assert "plain volume's journal" in other.manage("--add-cache", journal, status=1).stderr
    os.truncate(disk, 20 * MIB)
    assert f"of {len(OLD)} bytes" in lab.run("--build", "vol", disk, journal, status=1).stderr
    os.truncate(disk, len(OLD))
    assert build(lab, disk, journal).read() == UPDATED


def test_discards_are_counted_in_blocks(lab):
    volume = build(lab, filled_disk(lab))
    with volume.connect() as client:
        client.trim(MIB, 0)
    assert volume.get("stats/discards") == "256"


def test_an_nbd_uri_is_recovered_after_its_server_restarts(lab):
    disk = filled_disk(lab)
    uri, server = lab.nbdkit("disk", "file", disk)
    volume, journal = dirty(lab, uri)
    volume.kill()
    server.kill()
    server.wait()
    for leftover in ["disk.sock", "disk.pid"]:
        (lab.dir / leftover).unlink()
    lab.nbdkit("disk", "file", disk)
    lab.run("--build", "vol", uri, status=1)
    build(lab, "nbd+unix://?socket=disk.sock", journal).stop()
    assert disk.read_bytes() == UPDATED


@pytest.mark.needs_loop_devices
def test_a_loop_device_is_known_by_its_file(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    device = lab.loop_device(disk)
    assert "journal" in lab.run("--build", "vol", device, status=1).stderr
    assert build(lab, device, journal).read() == UPDATED


@pytest.mark.parametrize("first", [[], ["--readonly"]])
def test_a_journal_that_was_given_up_is_never_replayed(lab, first):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    volume = build(lab, disk, "--force", *first)
    if first:
        lab.run("--readwrite", "vol")
    volume.write(bytes(4 * KIB))
    volume.kill()
    assert "j.img" in lab.run("--build", "vol", disk, journal).stderr
    volume.stop()
    assert disk.read_bytes() == bytes(4 * KIB) + OLD[4 * KIB :]


def test_looking_without_the_journal_does_not_give_it_up(lab):
    disk = filled_disk(lab)
    volume, journal = dirty(lab, disk)
    volume.kill()
    volume = build(lab, disk, "--force", "--readonly")
    assert volume.read() == OLD
    volume.stop()
    lab.run("--build", "vol", disk, status=1)
    assert build(lab, disk, journal).read() == UPDATED


def test_a_journal_that_failed_is_never_replayed(lab):
    disk, flaky = filled_disk(lab), lab.flaky_disk("j", 32 * MIB)
    volume, journal = dirty(lab, disk, journal=flaky)
    flaky.fail()
    volume.write(bytes(4 * KIB))
    wait_for(lambda: volume.get("dirty_data") == "0")
    volume.write(bytes(8 * KIB))
    volume.kill()
    flaky.heal()
    assert build(lab, disk, journal).read() == bytes(8 * KIB) + UPDATED[8 * KIB :]


def test_a_journal_is_refused_where_no_record_can_be_kept(lab):
    lab.env["NBDRAID_STATE_DIR"] = str(lab.disk("not a folder"))
    disk = filled_disk(lab)
    volume = build(lab, disk)
    assert "NBDRAID_STATE_DIR" in volume.manage("--add-journal", lab.disk("j.img", 32 * MIB), status=1).stderr
    volume.manage("--add-cache", lab.disk("cache.img"))
    volume.write(NEW)
    assert hit_percent(volume, NEW) == 100
    volume.stop()
    assert disk.read_bytes() == UPDATED


def warmed(lab, disk):
    volume = build(lab, disk)
    cache = lab.disk("cache.img")
    volume.manage("--add-cache", cache)
    assert hit_percent(volume, OLD[:MIB]) == 0
    volume.stop()
    return cache


def test_the_cache_of_a_file_is_warm_until_something_else_writes(lab):
    if lab.tool("stat", "-fc%T", ".").stdout.strip() not in ["ext2/ext3", "xfs", "btrfs"]:
        pytest.skip("this file system's times prove nothing")
    disk = filled_disk(lab)
    cache = warmed(lab, disk)
    volume = build(lab, disk, cache)
    assert hit_percent(volume, OLD[:MIB]) == 100
    volume.stop()

    times = disk.stat()
    with open(disk, "r+b") as file:
        file.write(NEW)
    os.utime(disk, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert hit_percent(build(lab, disk, cache), UPDATED[:MIB]) == 0


def test_the_cache_of_a_uri_is_empty_unless_trusted(lab):
    uri, _ = lab.nbdkit("disk", "file", filled_disk(lab))
    cache = warmed(lab, uri)
    for options, percent in [([], 0), (["--trust-cache"], 100)]:
        volume = build(lab, uri, cache, *options)
        assert hit_percent(volume, OLD[:MIB]) == percent
        volume.stop()

    # Trust does not outweigh what is known.
    build(lab, uri).write(NEW)
    volume.stop()
    assert hit_percent(build(lab, uri, cache, "--trust-cache"), UPDATED[:MIB]) == 0


def test_the_cache_of_another_volume_starts_empty(lab):
    cache = warmed(lab, filled_disk(lab))
    other = filled_disk(lab, "other.img", seed=3)
    assert hit_percent(build(lab, other, cache, "--trust-cache"), other.read_bytes()[:MIB]) == 0


def test_a_cached_volume_is_a_raid5_member(lab):
    disk, *others = lab.disks(4)
    journal, cache = lab.disk("vol-j.img", 32 * MIB), lab.disk("cache.img", 32 * MIB)
    volume = build(lab, disk)
    volume.manage("--add-journal", journal, "--add-cache", cache)
    volume.set("cache/cache_mode", "writeback")
    array = lab.create(members=[volume.uri, *others])
    content = array.fill()
    assert array.mismatches() == 0
    assert total(volume, "cache_hits") > 0
    array.kill()
    volume.kill()

    volume = build(lab, disk, cache, journal)
    array = lab.assemble(volume.uri, *others, "j.img")
    assert (array.get("degraded"), array.mismatches()) == ("0", 0)
    array.stop()
    volume.stop()
    # The bare disk is now the member, and another can be done without.
    assert lab.assemble("--run", disk, *others[1:], "j.img").read() == content


def test_a_journal_with_an_absurd_event_count_is_refused(lab):
    volume, journal = lab.disk("volume.img"), lab.disk("j.img", 32 * MIB)
    lab.run("--build", "vol", volume)
    lab.run("vol", "--add-journal", journal)
    lab.run("--stop", "vol")
    superblock.edit(journal, events=2**64 - 1)
    assert "event count is absurd" in lab.run("--build", "vol", volume, journal, status=1).stderr
