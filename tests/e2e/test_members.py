"""Members fail, are replaced, rebuilt and scrubbed."""

import errno
import shlex
import signal
import subprocess

import nbd
import pytest
import superblock
from harness import KIB, MIB, TIMEOUT, random_bytes, wait_for


def states(array):
    return {device["path"]: device["state"] for device in array.detail()["devices"]}


def state(array, device):
    return states(array).get(str(device))


def sectors_done(array):
    return int(array.get("sync_completed").replace("none", "0").split()[0])


def written(array, device):
    return int(array.get(f"dev-{device.name}/bytes_written"))


def damage(member, offset):
    superblock.write_at(member, superblock.data_start(member) + offset, b"bit rot")


@pytest.mark.parametrize("mode", ["write-through", "write-back"])
def test_member_that_fails_a_write_is_failed_and_stays_out(lab, mode):
    flaky = lab.flaky_disk("flaky")
    array = lab.create(f"--set=journal_mode={mode}", members=[flaky, *lab.disks(3)])
    flaky.fail(reads=False)
    data = array.fill()
    assert state(array, flaky) == "faulty"
    lab.run("--detail", "--test", "md0", status=1)
    array.kill()
    flaky.heal()
    assert str(flaky) in lab.run("--assemble", "md0", *array.devices).stderr
    assert array.get("degraded") == "1"
    assert array.read() == data


def test_member_that_fails_a_flush_is_failed(lab):
    disk = lab.disk("flaky.img")
    flaky, _ = lab.nbdkit(
        *["flaky", "eval", f"get_size=stat -c %s {disk}", "flush=test ! -e broken"],
        f"pread=dd if={disk} skip=$4 count=$3 bs=64k iflag=skip_bytes,count_bytes status=none",
        f"pwrite=dd of={disk} seek=$4 bs=64k oflag=seek_bytes conv=notrunc status=none",
    )
    array = lab.create(members=[flaky, *lab.disks(3)])
    data = random_bytes(MIB)
    array.write(data, flush=False)
    (lab.dir / "broken").touch()
    array.write(data)
    assert state(array, flaky) == "faulty"
    assert array.read(MIB) == data


def test_member_that_hangs_is_failed(lab):
    hung = lab.flaky_disk("hung")
    array = lab.create("--timeout=2", members=[hung, *lab.disks(3)])
    hung.process.send_signal(signal.SIGSTOP)
    data = array.fill()
    assert state(array, hung) == "faulty"
    assert array.read() == data
    array.manage("--remove", hung)


def test_too_many_failures_give_eio_and_force_brings_the_array_back(lab):
    first, second = lab.flaky_disk("first"), lab.flaky_disk("second")
    array = lab.create(members=[first, second, *lab.disks(2)])
    first.fail()
    data = array.fill()
    second.fail()
    with array.connect() as client:
        for request in (lambda: client.pwrite(data[:MIB], 0), lambda: client.pread(MIB, 2 * MIB)):
            with pytest.raises(nbd.Error) as caught:
                request()
            assert caught.value.errnum == errno.EIO
    assert "FAILED" in lab.run("--detail", "--test", "md0", status=2).stdout
    lab.run("--stop", "md0", status=(0, 1))
    first.heal()
    second.heal()
    result = lab.run("--assemble", "--force", "md0", *array.devices)
    assert "warning" in result.stderr
    assert (state(array, first), state(array, second)) == (None, "active sync")
    assert array.read() == data


def test_read_error_is_answered_from_parity_and_rewritten(lab):
    flaky = lab.flaky_disk("flaky")
    array = lab.create("--set=stripe_cache_size=17", members=[flaky, *lab.disks(3)])
    data = array.fill()
    damage(flaky.path, 0)
    flaky.fail(writes=False)
    assert array.read(4096) == data[:4096]
    wait_for(lambda: superblock.read_at(flaky.path, superblock.data_start(flaky.path), 4096) == data[:4096])
    assert state(array, flaky) == "active sync"
    assert array.detail()["devices"][0]["read_errors"] > 0
    assert array.read() == data
    assert array.get("degraded") == "0"
    assert array.detail()["devices"][0]["wants_replacement"]
    assert "WantReplacement" in lab.run("--monitor", "--oneshot", "md0").stdout
    array.manage("--add", lab.disk("new.img"))
    array.wait()
    assert state(array, flaky) == "faulty"
    assert array.get("degraded") == "0"
    assert array.read() == data


def disk_with_a_bad_sector(lab, size):
    """Gives its URI, and a file in which to write the offset that it cannot read."""
    path, bad = lab.disk("worn.img", size), lab.dir / "worn.bad"
    bad.write_text("-1")
    image, at = shlex.quote(str(path)), f"$(cat {shlex.quote(str(bad))})"
    uri, _ = lab.nbdkit(
        "worn",
        "eval",
        f"get_size=echo {size}",
        f"pread=if [ $4 -le {at} ] && [ {at} -lt $(($4 + $3)) ]; then echo EIO >&2; exit 1; fi; "
        f"dd if={image} bs=1M skip=$4 count=$3 iflag=skip_bytes,count_bytes status=none",
        f"pwrite=dd of={image} bs=1M seek=$4 oflag=seek_bytes conv=notrunc status=none",
        "flush=true",
    )
    return uri, bad


def test_rebuild_waits_for_a_member_that_reads_nothing(lab):
    flaky = lab.flaky_disk("flaky", 4 * MIB)
    old, kept, new = lab.disks(3, 4 * MIB)
    array = lab.create("--chunk=4", members=[flaky, old, kept])
    data = array.fill()
    flaky.fail(writes=False)
    array.manage("--fail", old, "--remove", old, "--add", new)
    wait_for(lambda: array.get("bad_rows") != "0")
    assert array.get("sync_action") == "recover"
    flaky.heal()
    array.wait()
    lab.run("--detail", "--test", "md0")
    array.manage("--fail", kept)
    assert array.read() == data


def test_bad_sector_during_a_rebuild_costs_only_its_block(lab):
    flaky, bad = disk_with_a_bad_sector(lab, 4 * MIB)
    old, kept, new = lab.disks(3, 4 * MIB)
    array = lab.create("--chunk=4", members=[flaky, old, kept])
    data = array.fill()
    array.set("flush", 1)
    bad.write_text(str(MIB + 800 * 512))
    array.manage("--fail", old, "--remove", old, "--add", new)
    array.wait()
    detail = lab.run("--detail", "--test", "md0", status=1).stdout
    assert "bad blocks, data lost" in detail and "Unreadable Data" in detail
    assert "1 row without full redundancy" in lab.run("--status").stdout
    events = lab.run("--monitor", "--oneshot", "md0").stdout
    assert "BadBlocks" in events and "DataLost" in events
    array.stop()
    assert "bad blocks present" in lab.tool("mdadm", "--examine", new).stdout
    listing = lab.run("--examine-badblocks", new, kept).stdout
    assert f" {superblock.field(new, 'data_offset') + 800} for 8 sectors" in listing
    assert listing == lab.tool("mdadm", "--examine-badblocks", new, kept).stdout
    array = lab.assemble(flaky, kept, new, array.journal)
    assert array.get("degraded") == "0"
    assert array.get("dev-d2.img/bad_blocks") == "800 8"
    lost = 200 * 4096
    assert array.read(lost) == data[:lost]
    assert array.read(offset=lost + 8192) == data[lost + 8192 :]
    bad.write_text("-1")
    assert array.mismatches() == 0
    lab.run("--detail", "--test", "md0")
    assert array.read() == data


def test_several_operations_in_one_command(lab):
    array = lab.create()
    data = array.fill()
    lab.disk("new.img")
    array.manage("--fail", "d1.img")
    lines = array.manage("-f", "d1.img", "-r", "./d1.img", "-a", "new.img").stderr.splitlines()
    assert [line.split()[1] for line in lines] == ["set", "hot", "added"]
    array.wait()
    assert array.get("dev-new.img/slot") == "1"
    array.members[0].unlink()
    array.manage("--fail", "d0.img", "--remove", "failed")
    assert len(states(array)) == 4
    assert array.read() == data


def test_hot_spares_rebuild_two_members_under_load(lab):
    spares = lab.disks(2, prefix="spare")
    array = lab.create("--spare-devices=2", *spares, "--set=sync_max=8192", level=6, members=5)
    job = ["fio", "--name=load", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randwrite", "--size=32m"]
    job += ["--bsrange=4k-128k", "--iodepth=16", "--verify=crc32c", "--verify_fatal=1", "--randseed=3"]
    load = lab.spawn(*job, stdout=subprocess.DEVNULL)
    array.manage("--fail", *array.members[:2])
    wait_for(lambda: [state(array, spare) for spare in spares] == ["spare rebuilding"] * 2)
    array.set("sync_max", "max")
    assert load.wait(TIMEOUT) == 0
    assert array.mismatches() == 0
    array.manage("--fail", *array.members[2:4])
    lab.tool(*job, "--verify_only")


def test_replace_keeps_the_array_whole(lab):
    array = lab.create("--set=sync_max=4096")
    data = array.fill()
    unused, new = lab.disks(2, prefix="spare")
    array.manage("--add", unused, new, "--replace", array.members[2], "--with", new)
    assert array.get("dev-d2.img/state") == "in_sync,want_replacement"
    assert array.get("dev-spare1.img/state") == "spare,replacement"
    assert array.get("degraded") == "0"
    array.set("sync_max", "max")
    array.wait()
    assert [state(array, device) for device in (array.members[2], new, unused)] == ["faulty", "active sync", "spare"]
    array.manage("--remove", unused, array.members[2], "--fail", array.members[0])
    assert array.read() == data


def test_rebuild_resumes_after_a_stop_and_ends_after_a_crash(lab):
    array = lab.create("--set=sync_max=16384")
    data = array.fill()
    new = lab.disk("new.img")
    array.manage("--fail", "d0.img", "--remove", "d0.img", "--add", new)
    wait_for(lambda: sectors_done(array) == 16384)
    array.stop()
    assert "Recovery Offset : 16384 sectors" in lab.tool("mdadm", "--examine", new).stdout
    devices = [new, *array.devices[1:]]
    lab.assemble(*devices, "--set=sync_max=20480")
    wait_for(lambda: sectors_done(array) == 20480)
    assert 2 * MIB <= written(array, new) < 3 * MIB
    array.kill()
    lab.assemble(*devices).wait()
    assert written(array, new) < 8 * MIB
    array.manage("--fail", "d1.img")
    assert array.read() == data


def test_sync_speed_max_holds_a_rebuild_back_until_it_is_raised(lab):
    array = lab.create("--set=sync_speed_min=1", "--set=sync_speed_max=1", size=64 * MIB)
    array.manage("--fail", "d0.img", "--add", lab.disk("new.img", 64 * MIB))
    array.fill()
    assert array.get("sync_action") == "recover"
    assert sectors_done(array) * 512 < 32 * MIB
    array.set("sync_speed_max", "system")
    array.wait()
    assert array.get("degraded") == "0"


@pytest.mark.parametrize("operation", ["--re-add", "--add"])
def test_bitmap_makes_a_re_add_quick(lab, operation):
    array = lab.create("--bitmap=internal", "--bitmap-chunk=1M", journal=False)
    data = array.fill()
    array.stop()
    lab.assemble(*array.members)
    array.manage("--fail", "d0.img", "--remove", "d0.img")
    array.write(b"while it was away")
    assert "re-added" in array.manage(operation, "d0.img").stderr
    array.wait()
    assert written(array, array.members[0]) < 3 * MIB
    array.manage("--fail", "d1.img")
    assert array.read() == b"while it was away" + data[17:]


def test_bitmap_makes_the_resync_after_a_crash_short(lab):
    array = lab.create("--bitmap=internal", "--bitmap-chunk=1M", journal=False)
    array.write(random_bytes(4 * KIB))
    array.kill()
    for member in array.members:
        superblock.edit(member, resync_offset=0)
    damage(array.members[3], 0)
    lab.assemble(*array.members).wait()
    assert int(array.get("dev-d1.img/bytes_read")) < 3 * MIB
    assert array.mismatches() == 0


def test_check_counts_within_its_range_and_repair_mends(lab):
    array = lab.create()
    array.fill()
    for offset in (0, 5 * MIB):
        damage(array.members[1], offset)
    assert array.mismatches() == 16
    array.set("sync_min", 2048)
    assert array.mismatches() == 8
    array.set("sync_min", 0)
    array.set("sync_max", 2048)
    lab.run("--action=check", "md0")
    wait_for(lambda: sectors_done(array) == 2048)
    assert array.get("mismatch_cnt") == "8"
    lab.run("--action=repair", "md0", status=1)
    lab.run("--action=idle", "md0")
    lab.run("--set", "md0", "sync_max=max", "sync_min=0")
    assert array.mismatches("repair") == 16
    assert array.get("last_sync_action") == "repair"
    assert array.mismatches() == 0


def test_raid6_repair_finds_and_names_the_wrong_member(lab):
    array = lab.create("--set=stripe_cache_size=17", level=6, members=5)
    data = array.fill()
    damage(array.members[2], 100)
    assert array.read() != data
    assert array.mismatches("repair") == 8
    assert array.read() == data
    assert [array.get(f"dev-d{slot}.img/mended") for slot in range(5)] == ["0", "0", "1", "0", "0"]
    wait_for(lambda: "d2.img" in (array.dir / "log").read_text())


def test_readonly_and_readwrite(lab):
    array = lab.create("--set=journal_mode=write-back")
    with array.connect() as client:
        client.pwrite(b"before", 0)
        lab.run("--readonly", "md0")
        with pytest.raises(nbd.Error) as caught:
            client.pwrite(b"during", 0)
        assert caught.value.errnum == errno.EPERM
        assert client.pread(6, 0) == b"before"
        assert "(read-only)" in lab.run("--status").stdout
        array.manage("--readwrite")
        client.pwrite(b"after!", 0)
    assert array.read(6) == b"after!"


def test_array_with_a_partial_parity_log_is_served(lab):
    array = lab.create(journal=False)
    data = array.fill()
    array.stop()
    for member in array.members:
        superblock.edit(member, features=0x400, bitmap_offset=264 << 16 | 32, resync_offset=0)
    damage(array.members[3], 0)
    lab.assemble(*array.members)
    assert array.mismatches() == 0
    assert array.read() == data
