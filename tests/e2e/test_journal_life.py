"""Journals die, are removed, added and mirrored."""

import subprocess

import nbd
import pytest
import superblock
from harness import KIB, MIB, TIMEOUT, digests, random_bytes

HOLD = ["--set=journal_mode=write-back", "--set=writeback_running=0"]


def write_dirty(array, seed=1):
    """Leaves data that only the journal has, and returns it."""
    data = random_bytes(20 * KIB, seed)
    array.write(data)
    assert int(array.get("dirty_data")) >= len(data)
    return data


def test_journal_that_dies_in_write_back_loses_nothing(lab):
    journal = lab.flaky_disk("journal", 32 * MIB)
    array = lab.create(*HOLD, journal=journal)
    data = write_dirty(array)
    journal.fail()
    array.write(b"later", MIB)
    array.set("flush", 1)
    assert array.get("journal_failed") == "1"
    assert array.get("consistency_policy") == "resync"
    assert array.get("journal_mode") == "[write-through] write-back"
    assert "journal failed" in lab.run("--detail", "--test", "md0", status=1).stdout
    assert "journal_mode" not in lab.run("--detail", "--scan").stdout
    assert array.mismatches() == 0
    array.write(b"newer than the log")
    array.kill()
    journal.heal()
    lab.assemble(*array.devices)
    assert array.read(len(data)) == b"newer than the log" + data[18:]
    assert array.read(5, MIB) == b"later"


def halt_with_data_only_in_the_log(lab):
    journal = lab.flaky_disk("journal", 32 * MIB)
    array = lab.create(*HOLD, "--set=stripe_cache_size=17", "--set=dirty_limit=8M", journal=journal)
    data = random_bytes(2 * MIB)
    array.write(data)
    journal.fail()
    with pytest.raises(nbd.Error):
        array.write(b"refused", 4 * MIB)
    return array, journal, data


@pytest.mark.parametrize("command", [["--set", "md0", "flush=1"], ["--readonly", "md0"], ["--stop", "md0"]])
def test_journal_that_drops_out_with_data_halts_the_array_and_is_replayed(lab, command):
    array, journal, data = halt_with_data_only_in_the_log(lab)
    assert "HALTED" in lab.run("--detail", "--test", "md0", status=2).stdout
    assert array.get("journal_halted") == "1"
    assert "only copy" in lab.run(*command, status=1).stderr
    if "--stop" not in command:
        assert array.detail()["journal"]["lost"][0]["offset"] == 0
        with pytest.raises(nbd.Error):
            array.read(4 * KIB)
        assert "only copy" in lab.run("--stop", "md0", status=1).stderr
    assert "--force" in lab.run("--assemble", "md0", *array.members, status=1).stderr
    journal.heal()
    assert lab.assemble(*array.devices).read(len(data)) == data


def test_removing_a_halted_journal_gives_its_data_up(lab):
    array, journal, _ = halt_with_data_only_in_the_log(lab)
    array.manage("--fail", journal)
    assert "data was lost with the journal" in array.manage("--remove", journal, status=1).stderr
    assert "DataLost" in lab.run("--monitor", "--oneshot", "md0").stdout
    array.write(b"taken", 4 * MIB)
    with pytest.raises(nbd.Error):
        array.read(4 * KIB)
    assert "--force" in lab.run("--stop", "md0", status=1).stderr
    assert "--force" in lab.run("--assemble", "md0", *array.members, status=1).stderr
    assert lab.assemble("--force", *array.members).read(4 * KIB) == bytes(4 * KIB)


def test_failed_journal_is_replaced_while_serving(lab):
    array = lab.create(*HOLD)
    data = write_dirty(array)
    new = lab.disk("new.img", 16 * MIB)
    array.manage("--fail", array.journal, "--remove", array.journal, "--add-journal", new)
    assert (array.get("journal_failed"), array.get("consistency_policy")) == ("0", "journal")
    assert array.read(len(data)) == data
    array.set("journal_mode", "write-back")
    data = write_dirty(array, seed=2)
    array.kill()
    assert lab.assemble("--run", new, *array.members[1:]).read(len(data)) == data


def test_removed_journal_is_drained_and_never_replayed(lab):
    array = lab.create(*HOLD)
    data = write_dirty(array)
    lab.tool("cp", array.journal, "copy.img")
    array.manage("--remove", array.journal)
    assert array.read(len(data)) == data
    assert "journal" in array.set("journal_mode", "write-back", status=1).stderr
    array.write(b"newer than the log")
    array.stop()
    for extra in ([], [array.journal], ["copy.img"]):
        lab.assemble(*array.members, *extra)
        assert array.get("consistency_policy") == "resync"
        assert array.read(len(data)) == b"newer than the log" + data[18:]
        array.stop()
    lab.assemble(*array.members).manage("--add-journal", "copy.img")
    array.kill()
    assert lab.assemble(*array.members, "copy.img").read(18) == b"newer than the log"


def test_refused_add_journal_changes_nothing(lab):
    array = lab.create(journal=False)
    broken = lab.flaky_disk("broken", 32 * MIB)
    broken.fail(reads=False)
    before = digests(array.members)
    for device in (lab.disk("small.img", 8 * MIB), broken, "absent.img", array.members[0]):
        assert str(device) in array.manage("--add-journal", device, status=1).stderr
    assert digests(array.members) == before
    array.kill()
    assert lab.assemble(*array.members).get("consistency_policy") == "resync"


def test_assembly_without_the_journal_needs_force_and_resyncs(lab):
    array = lab.create()
    data = array.fill()
    array.kill()
    assert "--force" in lab.run("--assemble", "md0", *array.members, status=1).stderr
    assert "journal" in lab.run("--assemble", "--force", "md0", *array.members).stderr
    array.wait()
    assert array.get("last_sync_action") == "resync"
    assert array.read() == data


def test_damaged_first_record_needs_force_and_resyncs(lab):
    array = lab.create(*HOLD)
    write_dirty(array)
    array.kill()
    tail = superblock.data_start(array.journal) + 512 * superblock.field(array.journal, "recovery_offset")
    superblock.write_at(array.journal, tail + 100, b"damage")
    assert "damaged" in lab.run("--examine-journal", array.journal).stdout
    before = digests(array.devices)
    assert "--force" in lab.run("--assemble", "md0", *array.devices, status=1).stderr
    assert digests(array.devices) == before
    lab.assemble("--force", *array.devices).wait()
    assert array.get("last_sync_action") == "resync"


@pytest.mark.parametrize("survivor", [0, 1])
def test_either_mirror_alone_recovers_write_back_data(lab, survivor):
    mirror = lab.disk("mirror.img", 32 * MIB)
    array = lab.create(*HOLD, "--write-journal", mirror)
    data = write_dirty(array)
    array.kill()
    lab.assemble("--run", *array.members, [array.journal, mirror][survivor])
    assert array.read(len(data)) == data
    assert array.get("journal_degraded") == "1"


def test_lost_mirror_shows_until_it_is_replaced(lab):
    mirror = lab.disk("mirror.img", 32 * MIB)
    array = lab.create("--write-journal", mirror)
    lab.run("--detail", "--test", "md0")
    array.manage("--fail", mirror, "--remove", mirror)
    assert "journal degraded" in lab.run("--detail", "--test", "md0", status=1).stdout
    assert "journal: DEGRADED" in lab.run("--status").stdout
    assert "DegradedArray" in lab.run("--monitor", "--oneshot", "md0").stdout
    assert (array.get("journal_degraded"), array.get("journal_failed")) == ("1", "0")
    array.manage("--add-journal", mirror)
    lab.run("--detail", "--test", "md0")
    array.manage("--remove", mirror)
    lab.run("--detail", "--test", "md0")


def test_write_back_goes_on_when_one_mirror_dies(lab):
    mirror = lab.flaky_disk("mirror", 32 * MIB)
    array = lab.create(*HOLD, "--write-journal", mirror)
    write_dirty(array)
    mirror.fail()
    data = write_dirty(array, seed=2)
    assert array.get("journal_mode") == "write-through [write-back]"
    array.kill()
    mirror.heal()
    assert lab.assemble(mirror, *array.devices).read(len(data)) == data


def test_removing_a_mirror_makes_the_array_one_that_linux_knows(lab):
    mirror = lab.disk("mirror.img", 32 * MIB)
    array = lab.create(*HOLD)
    array.manage("--add-journal", mirror)
    assert all(superblock.field(member, "features") >> 16 for member in array.members)
    array.manage("--remove", mirror)
    array.stop()
    assert {superblock.field(device, "features") for device in array.devices} == {0x200}


@pytest.mark.parametrize("mode", ["write-through", "write-back"])
@pytest.mark.parametrize("size, depth, total", [("4k", 1024, "24m"), ("32m", 16, "96m")])
def test_smallest_journal_and_cache_at_the_deepest_queue(lab, mode, size, depth, total):
    journal = lab.disk("j.img", 16 * MIB)
    array = lab.create(f"--set=journal_mode={mode}", "--set=stripe_cache_size=17", journal=journal, size=40 * MIB)
    lab.tool(
        *["fio", "--name=deep", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randwrite", f"--size={total}"],
        *[f"--bs={size}", f"--iodepth={depth}", "--verify=crc32c", "--verify_fatal=1"],
    )


def test_journal_comes_and_goes_under_load(lab):
    array = lab.create()
    load = lab.spawn(
        *["fio", "--name=load", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randwrite", "--size=16m", "--loops=3"],
        *["--bsrange=512-128k", "--iodepth=32", "--verify=crc32c", "--verify_fatal=1"],
        stdout=subprocess.DEVNULL,
    )
    turns = 0
    while load.poll() is None or turns < 2:
        array.set("journal_mode", "write-back")
        array.manage("--remove", array.journal, "--add-journal", array.journal)
        turns += 1
    assert load.wait(TIMEOUT) == 0
    assert array.mismatches() == 0
