"""The read cache over an array."""

import concurrent.futures
import json
import random
import re
import shutil

import pytest
from cache_helpers import STEADY, STEP, Load, build, filled_disk, hit_percent, total
from harness import KIB, MIB, ROOT, digests, random_bytes, wait_for
from test_nbd_mounts import as_block_device, as_file, mounted

HOT = random_bytes(4 * MIB)
NEW = random_bytes(4 * MIB, seed=2)


def warm(lab, cache=None, **options):
    """Returns an array whose first bytes are HOT, and the cache that holds them."""
    array = lab.create(*STEADY, **options)
    array.write(HOT)
    cache = cache or lab.disk("cache.img")
    array.manage("--add-cache", cache)
    assert hit_percent(array, HOT) == 0
    assert hit_percent(array, HOT) == 100
    return array, cache


def await_checkpoint(cache):
    """Returns once the state page counts all of HOT's blocks."""

    def entries():
        with open(cache, "rb") as file:
            file.seek(8 * KIB + 16)
            return int.from_bytes(file.read(8), "little")

    wait_for(lambda: entries() >= len(HOT) // (4 * KIB))


def test_attributes_have_the_formats_of_bcache(lab):
    array = lab.create()
    assert array.get("cache/state") == "no cache"
    array.manage("--add-cache", lab.disk("cache.img"))
    defaults = {
        "cache_mode": "[writethrough] writeback writearound none",
        "cache_replacement_policy": "lru fifo random [s3fifo]",
        "sequential_cutoff": "4.0M",
        "sequential_merge": "1",
        "readahead": "0.0k",
        "discard": "0",
        "congested_read_threshold_us": "2000",
        "congested_write_threshold_us": "20000",
        "io_error_limit": "8",
        "io_error_halflife": "0",
        "state": "clean",
        "label": "",
        "block_size": "4.0k",
        "bucket_size": "512.0k",
        "cache_available_percent": "100",
        "written": "0.0k",
    }
    for name in ["cache_mode", "cache_replacement_policy", "readahead", "discard", "io_error_limit", "detach"]:
        assert array.set(f"cache/{name}", "99999999999", status=(1, 2)).stderr.count("\n") == 1
    array.set("cache/label", "x" * 33, status=(1, 2))
    assert {name: array.get(f"cache/{name}") for name in defaults} == defaults

    array.set("cache/readahead", "64k")
    array.read(4 * KIB)
    array.read(4 * KIB, 64 * KIB)
    array.read(4 * MIB, 8 * MIB)
    expected = {
        "cache_hits": "1",
        "cache_misses": "1",
        "cache_hit_ratio": "50",
        "bypassed": "4.0M",
        "cache_bypass_hits": "0",
        "cache_bypass_misses": "1",
        "cache_miss_collisions": "0",
        "cache_readaheads": "1",
    }
    assert {name: array.get(f"cache/stats_total/{name}") for name in expected} == expected
    array.set("cache/clear_stats", 1)
    assert total(array, "cache_hits") == 0
    for period in ["day", "hour", "five_minute"]:
        assert array.get(f"cache/stats_{period}/cache_hit_ratio") == "50"


@pytest.mark.needs_fuse
def test_control_files_switch_the_mode_and_detach(lab):
    array, _ = warm(lab)
    (array.dir / "cache/cache_mode").write_text("writearound\n")
    with pytest.raises(OSError, match="Invalid argument"):
        (array.dir / "cache/cache_mode").write_text("sideways\n")
    array.write(NEW)
    assert hit_percent(array, NEW) == 0
    (array.dir / "cache/detach").write_text("1\n")
    assert (array.dir / "cache/state").read_text() == "no cache\n"


def test_writeback_is_the_journal_in_write_back(lab):
    array, _ = warm(lab)
    array.set("writeback_running", 0)
    array.set("cache/cache_mode", "writeback")
    assert array.get("journal_mode") == "write-through [write-back]"
    array.write(NEW[: 4 * KIB])
    assert array.get("cache/state") == "dirty"
    assert hit_percent(array, NEW[: 4 * KIB]) == 100

    array.set("cache/cache_mode", "none")
    assert (array.get("journal_mode"), array.get("cache/state")) == ("[write-through] write-back", "clean")
    array.set("cache/cache_mode", "writethrough")
    array.set("journal_mode", "write-back")
    assert array.get("cache/cache_mode") == "writethrough [writeback] writearound none"


def test_writeback_is_refused_without_a_journal(lab):
    array, _ = warm(lab, journal=False)
    assert "journal" in array.set("cache/cache_mode", "writeback", status=(1, 2)).stderr
    assert array.get("cache/cache_mode").startswith("[writethrough]")


@pytest.mark.parametrize("mode", ["writethrough", "writeback"])
def test_it_is_added_tuned_and_removed_under_load(lab, mode):
    array = lab.create(*STEADY, f"--set=cache/cache_mode={mode}")
    cache = lab.disk("cache.img", 5 * MIB)
    with Load(array, bytes(9 * MIB)).running() as load:
        for policy in ["s3fifo", "lru", "fifo", "random"]:
            array.manage("--add-cache", cache)
            array.set("cache/cache_replacement_policy", policy)
            for next_mode in ["writearound", "none", mode]:
                load.go_on(150)
                array.set("cache/cache_mode", next_mode)
            load.go_on()
            assert array.get("cache/io_errors") == "0"
            array.manage("--remove", cache)
    assert total(array, "cache_hits") > 0
    assert array.read(9 * MIB) == load.content


@pytest.mark.needs_fuse
@pytest.mark.needs_loop_devices
def test_it_is_added_and_removed_under_a_mounted_file_system(lab):
    array = lab.create(*STEADY)
    cache = lab.disk("cache.img", 64 * MIB)
    with as_file(lab, array.uri) as disk, as_block_device(lab, disk) as device:
        lab.tool("mkfs.ext4", "-q", device)
        with mounted(lab, device) as folder:
            for number, change in enumerate(["--add-cache", "--remove", "--add-cache"]):
                array.manage(change, cache)
                (folder / "same").write_bytes(random_bytes(MIB, number))
                (folder / str(number)).write_bytes(random_bytes(MIB, number))
                lab.tool("sync", "-f", folder)
    # The kernel reads far ahead, and only a request that is cached in full is a hit. So only the second round
    # is sure to have any.
    for _ in range(2):
        with as_file(lab, array.uri) as disk, as_block_device(lab, disk) as device:
            lab.tool("e2fsck", "-fn", device)
            with mounted(lab, device) as folder:
                for name, seed in [("0", 0), ("1", 1), ("2", 2), ("same", 2)]:
                    assert (folder / name).read_bytes() == random_bytes(MIB, seed)
    assert total(array, "cache_hits") > 0


@pytest.mark.parametrize("journal", [True, False])
def test_it_is_warm_after_a_stop(lab, journal):
    array, cache = warm(lab, journal=journal)
    array.set("cache/label", 'a "fast" one')
    array.stop()
    assert json.loads(lab.run("--examine", "--json", cache).stdout)["label"] == 'a "fast" one'
    devices = [cache, *array.devices]
    for options in [[], ["--readonly"], []]:
        array = lab.assemble(*devices, *STEADY, *options)
        assert hit_percent(array, HOT) == (0 if options else 100)
        array.stop()


@pytest.mark.parametrize("mode", ["writethrough", "writeback"])
def test_after_a_kill_it_keeps_only_what_is_current(lab, mode):
    array, cache = warm(lab)
    array.set("cache/cache_mode", mode)
    await_checkpoint(cache)
    array.write(NEW[:MIB])
    array.kill()
    array = lab.assemble(*array.devices, cache, *STEADY)
    assert hit_percent(array, HOT[MIB:], MIB) == 100
    hit_percent(array, NEW[:MIB])


@pytest.mark.parametrize("end", ["stop", "kill"])
@pytest.mark.parametrize("absence", ["left out", "removed", "failed"])
def test_it_is_empty_after_writes_that_it_missed(lab, absence, end):
    flaky = lab.flaky_disk("ssd")
    array, cache = warm(lab, flaky)
    devices = array.devices
    array.stop()
    array = lab.assemble(*devices, *([] if absence == "left out" else [cache]), *STEADY)
    flaky.fail()
    if absence == "removed":
        array.manage("--remove", cache)
    array.write(NEW)
    assert array.get("cache/state") == "no cache"
    getattr(array, end)()

    flaky.heal()
    assert "starts empty" in lab.run("--assemble", "md0", *devices, cache, *STEADY).stderr
    assert hit_percent(array, NEW) == 0
    assert hit_percent(array, NEW) == 100


def test_it_is_empty_after_linux_has_written(lab):
    array, cache = warm(lab)
    array.stop()
    (lab.dir / "script").write_text(f"""
        set -eu
        mdadm -A /dev/md0 /dev/vd[a-e]
        dd if=/dev/zero of=/dev/md0 bs={STEP} count=1 oflag=direct conv=fsync
        mdadm -S /dev/md0
    """)
    disks = [word for disk in array.devices for word in ("--disk", disk)]
    lab.tool(ROOT / "scripts/linux-guest", *disks, "script", timeout=900)
    array = lab.assemble(*array.devices, cache, *STEADY)
    assert hit_percent(array, bytes(STEP) + HOT[STEP:]) == 0


def test_damage_is_answered_from_the_array_and_turns_it_off(lab):
    array, cache = warm(lab)
    with open(cache, "r+b") as file:
        file.seek(MIB)
        file.write(NEW)
    hit_percent(array, HOT)
    assert array.get("cache/state") == "no cache"
    assert "io_error_limit" in array.get("cache/failure")
    assert "cache faulty" in lab.run("--detail", "md0").stdout
    array.manage("--remove", cache)
    array.manage("--add-cache", cache)
    assert (hit_percent(array, HOT), hit_percent(array, HOT)) == (0, 100)


def test_it_forgets_what_a_repair_mends(lab):
    array = lab.create(*STEADY, level=6, members=5)
    array.write(HOT)
    array.stop()
    for member in array.members:
        if (at := member.read_bytes().find(HOT[: 4 * KIB])) >= 0:
            with open(member, "r+b") as file:
                file.seek(at)
                file.write(b"rot")
    array = lab.assemble(*array.devices, *STEADY)
    array.manage("--add-cache", lab.disk("cache.img"))
    assert array.read(3) == b"rot"
    assert array.mismatches("repair") > 0
    assert array.read(3) == HOT[:3]


def test_clients_see_nothing_when_its_server_dies(lab):
    flaky = lab.flaky_disk("ssd")
    array, _ = warm(lab, flaky)
    with Load(array, HOT).running() as load:
        load.go_on()
        flaky.process.kill()
        wait_for(lambda: array.get("cache/state") == "no cache")
        load.go_on()
    array.stop()


def test_a_slow_device_is_passed_by(lab):
    uri, _ = lab.nbdkit("ssd", "--filter=delay", "memory", "16M", "rdelay=30ms")
    array = lab.create(*STEADY)
    array.manage("--add-cache", uri)
    array.write(HOT)
    array.set("cache/congested_read_threshold_us", 2000)
    hit_percent(array, HOT)
    assert total(array, "cache_bypass_hits") + total(array, "cache_bypass_misses") > 0


def test_discard_trims_each_bucket(lab):
    array = lab.create(*STEADY, "--set=cache/discard=1")
    log = lab.dir / "requests"
    uri, _ = lab.nbdkit("ssd", "--filter=log", "memory", "5M", f"logfile={log}")
    array.manage("--add-cache", uri)
    array.read(8 * MIB)
    trims = [line for line in log.read_text().splitlines() if " Trim " in line]
    assert len(trims) > 8
    assert all("count=0x80000" in line for line in trims)


@pytest.mark.needs_loop_devices
def test_a_disk_with_4k_sectors(lab):
    warm(lab, lab.loop_device(lab.disk("cache.img"), sector_size=4096))


def test_refusals_change_nothing(lab):
    array = lab.create()
    other = lab.create(name="md1")
    other.stop()
    small, formatted, good = lab.disk("small.img", MIB), lab.disk("fs.img"), lab.disk("good.img")
    lab.tool("mkfs.ext4", "-q", formatted)
    untouched = [small, formatted, other.members[0], other.members[1]]
    before = digests(untouched)
    for arguments, reason in [
        ([small], "too small"),
        ([formatted], "ext4"),
        ([other.members[0]], "part of an array"),
        ([array.members[0]], "in use"),
        ([other.members[1], "--force", "--bucket=16M"], "too small"),
    ]:
        assert reason in array.manage("--add-cache", *arguments, status=1).stderr
    array.manage("--add-cache", good)
    assert "already" in array.manage("--add-cache", other.members[1], "--force", status=1).stderr
    assert digests(untouched) == before

    array.stop()
    assert "another array" in lab.run("--assemble", "md1", *other.devices, good, status=1).stderr


def test_a_former_member_becomes_a_cache_and_a_former_cache_a_member(lab):
    old = lab.create("--metadata=1.0", name="md1")
    old.stop()
    array = lab.create(*STEADY)
    array.manage("--add-cache", old.members[0], "--force")
    array.write(HOT)
    array.stop()
    array = lab.assemble(*array.devices, old.members[0], *STEADY)
    assert hit_percent(array, HOT) == 100
    array.stop()

    new = lab.create("--metadata=1.1", "--run", name="md1", members=old.members, journal=False)
    new.stop()
    assert lab.assemble(*new.devices, name="md1").get("degraded") == "0"


def test_a_copy_of_the_device_from_an_earlier_run_is_empty(lab):
    array, cache = warm(lab)
    array.stop()
    shutil.copy(cache, lab.dir / "old.img")
    devices = array.devices
    array = lab.assemble(*devices, cache, *STEADY)
    array.write(NEW)
    array.stop()
    assert hit_percent(lab.assemble(*devices, "old.img", *STEADY), NEW) == 0


def origin_reads(log):
    """The offset and length of each read in the log of nbdkit's filter, which is then emptied."""
    found = re.findall(r" Read id=\d+ offset=(\w+) count=(\w+)", log.read_text())
    log.write_text("")
    return sorted((int(offset, 16), int(count, 16)) for offset, count in found)


def test_a_partial_hit_asks_for_its_gaps_and_a_stream_makes_one_request(lab):
    log, content = lab.dir / "requests", random_bytes(16 * MIB)
    uri, _ = lab.nbdkit("disk", "--filter=log", "file", filled_disk(lab), f"logfile={log}", "logappend=true")
    volume = build(lab, uri)
    volume.manage("--add-cache", lab.disk("cache.img"))
    for step in (0, 2, 4, 16, 18, 20):
        volume.read(STEP, step * STEP)
    origin_reads(log)
    assert volume.read(5 * STEP) == content[: 5 * STEP]
    assert origin_reads(log) == [(STEP, STEP), (3 * STEP, STEP)]
    volume.set("cache/sequential_cutoff", 5 * STEP)
    assert volume.read(5 * STEP, 16 * STEP) == content[16 * STEP : 21 * STEP]
    assert origin_reads(log) == [(17 * STEP, 3 * STEP)]


@pytest.mark.parametrize("merge, cached", [(1, 7), (0, 32)])
def test_interleaved_streams_pass_by_if_their_requests_are_merged(lab, merge, cached):
    array = lab.create(*STEADY, "--set=cache/sequential_cutoff=32k", f"--set=cache/sequential_merge={merge}")
    array.manage("--add-cache", lab.disk("cache.img", 32 * MIB))
    with array.connect() as client:
        for block in range(32):
            for stream in range(128):
                client.pread(4 * KIB, stream * 256 * KIB + block * 4 * KIB)
    assert (total(array, "cache_misses"), total(array, "cache_bypass_misses")) == (128 * cached, 128 * (32 - cached))


def test_a_scan_in_any_order_leaves_the_hot_set(lab):
    array, _ = warm(lab, size=24 * MIB)
    offsets = list(range(len(HOT), 64 * MIB, STEP))
    random.Random(1).shuffle(offsets)
    with array.connect() as client:
        for offset in offsets:
            client.pread(STEP, offset)
    assert hit_percent(array, HOT) == 100


@pytest.mark.parametrize("change", ["write", "zero", "trim"])
def test_a_fill_that_races_with_a_change_is_dropped(lab, change):
    disk = filled_disk(lab)
    blank = f"head -c $3 /dev/zero | dd of={disk} seek=$4 oflag=seek_bytes conv=notrunc status=none"
    # While `hold` is there, a read that has fetched its data does not answer.
    uri, _ = lab.nbdkit(
        *["disk", "eval", "thread_model=echo parallel", f"get_size=stat -c %s {disk}", "flush=true"],
        f"pread=dd if={disk} skip=$4 count=$3 iflag=skip_bytes,count_bytes status=none;"
        "while [ -e hold ]; do touch held; sleep 0.02; done",
        f"pwrite=dd of={disk} seek=$4 oflag=seek_bytes conv=notrunc status=none",
        *[f"zero={blank}", f"trim={blank}"],
    )
    volume = build(lab, uri, "--set=cache/cache_mode=writearound")
    volume.manage("--add-cache", lab.disk("cache.img"))
    (lab.dir / "hold").touch()
    with concurrent.futures.ThreadPoolExecutor(1) as pool, volume.connect() as client:
        miss = pool.submit(volume.read, STEP)
        try:
            wait_for((lab.dir / "held").exists)
            if change == "write":
                client.pwrite(bytes(STEP), 0)
            else:
                getattr(client, change)(STEP, 0)
        finally:
            (lab.dir / "hold").unlink()
        assert miss.result() == HOT[:STEP]
    assert total(volume, "cache_miss_collisions") == 1
    assert volume.read(STEP) == bytes(STEP)


def test_a_reformat_that_was_cut_off_revives_nothing(lab):
    array, cache = warm(lab)
    array.stop()
    old = cache.read_bytes()
    devices = array.devices
    array = lab.assemble(*devices, *STEADY)
    array.write(NEW)
    array.manage("--add-cache", cache)
    array.kill()
    new = cache.read_bytes()
    # Only the superblock reached the device, or only the state page.
    for page in (4 * KIB, 8 * KIB):
        cache.write_bytes(old[:page] + new[page : page + 4 * KIB] + old[page + 4 * KIB :])
        assert hit_percent(lab.assemble(*devices, cache, *STEADY), NEW) == 0
        array.stop()


def test_its_memory_is_under_a_fifth_of_a_percent(lab):
    volume = build(lab, lab.disk("disk.img", 500 * 1024 * MIB))
    volume.manage("--add-cache", lab.disk("cache.img", 32 * 1024 * MIB))
    assert 0 < float(volume.get("cache/memory").removesuffix("M")) < 0.002 * 32 * 1024
