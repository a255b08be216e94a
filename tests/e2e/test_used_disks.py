"""Disks have a past: other formats, old signatures, an earlier array, another size."""

import json
import os
import struct
import zlib

import pytest
import superblock
from cache_helpers import build, filled_disk
from harness import KIB, MIB, digests, random_bytes
from test_refusals import refused

GIB = 1024 * MIB
SIZE = 4 * MIB + 88 * KIB
CREATE = ["--create", "md1", "--level=5", "--raid-devices=3"]


def signatures(lab, disk):
    return sorted(set(lab.tool("wipefs", "--noheadings", "--output=TYPE", disk).stdout.split()))


def examine(lab, disk):
    return json.loads(lab.run("--examine", "--json", disk).stdout)


def put_old_superblock(disk, order):
    words = [0] * 1024
    words[:11] = [0xA92B4EFC, 0, 90, 0, 0, 0x01020304, 10**9, 5, 2048, 3, 3]
    words[13:16] = [5, 6, 7]
    superblock.write_at(disk, (disk.stat().st_size & -65536) - 65536, struct.pack(f"{order}1024I", *words))


def put_gpt(disk):
    last = disk.stat().st_size // 512 - 1
    entries = struct.pack("<16s16s2Q", b"type", b"id", 64, 128).ljust(16 * KIB, b"\0")
    for own, other, first_entry in [(1, last, 2), (last, 1, last - 32)]:
        places = struct.pack("<4Q16sQ", own, other, 34, last - 33, b"disk", first_entry)
        header = bytearray(b"EFI PART\0\0\1\0\x5c".ljust(24, b"\0") + places)
        header += struct.pack("<3I", 128, 128, zlib.crc32(entries))
        struct.pack_into("<I", header, 16, zlib.crc32(header))
        superblock.write_at(disk, own * 512, header)
        superblock.write_at(disk, first_entry * 512, entries)
    superblock.write_at(disk, 446, struct.pack("<4xB3x2I48x", 0xEE, 1, last) + b"\x55\xaa")


FOREIGN = {
    "md's 0.90": lambda disk: put_old_superblock(disk, "<"),
    "big-endian 0.90": lambda disk: put_old_superblock(disk, ">"),
    "IMSM": lambda disk: superblock.write_at(disk, SIZE - 1024, b"Intel Raid ISM Cfg Sig. 1.2.02"),
    "DDF": lambda disk: superblock.write_at(disk, SIZE - 512, b"\xde\x11\xde\x11"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_we_do_not_serve_is_named_and_can_be_erased(lab, name):
    disks = lab.disks(4, SIZE)
    for disk in disks:
        FOREIGN[name](disk)
    assert name in lab.run("--examine", disks[0]).stdout
    if "0.90" in name:
        assert examine(lab, disks[0])["uuid"] == "01020304:00000005:00000006:00000007"
    refused(lab, "--assemble", "--force", "md1", *disks, saying=[name, "Linux"])
    refused(lab, *CREATE, *disks[:3], saying=[name, "--run"])
    lab.run("--zero-superblock", disks[0])
    assert disks[0].read_bytes() == bytes(SIZE)

    array = lab.create("--run", members=disks[:3], journal=False)
    refused(lab, "md0", "--add", disks[3], saying=[name, "--force"])
    array.manage("--add", "--force", disks[3])
    array.stop()
    lab.run("--zero-superblock", *disks)
    assert not any(disk.read_bytes()[MIB:].strip(b"\0") for disk in disks)


@pytest.mark.parametrize(
    "change, name, shown",
    [
        ({"level": 1}, "raid1", "raid1"),
        ({"level": 0, "features": 0x1000}, "raid0", "raid0"),
        ({"level": 10, "layout": 0x201}, "raid10", "far=2"),
        ({"level": 2**32 - 1}, "linear", "linear"),
        ({"level": 2**32 - 4}, "multipath", "multipath"),
        ({"features": 0x100}, "clustered", "Clustered"),
        ({"padding": 1}, "newer fields", "Newer Fields"),
    ],
)
def test_an_array_that_we_do_not_serve_is_named(lab, change, name, shown):
    array = lab.create(members=3, size=4 * MIB, journal=False)
    array.stop()
    for member in array.members:
        superblock.edit(member, **change)
    assert shown in lab.run("--examine", array.members[0]).stdout
    refused(lab, "--assemble", "--force", "md1", *array.members, saying=[name, "Linux"])
    refused(lab, *CREATE, *array.members, saying=["part of an array", name if "level" in change else "raid5"])


@pytest.mark.parametrize("version, kind", [(3, "host-endian"), (5, "clustered"), (6, "lockless"), (7, "version 7")])
def test_a_foreign_bitmap_is_named_and_giving_it_up_resyncs(lab, version, kind):
    array = lab.create("--bitmap=internal", members=3, size=4 * MIB, journal=False)
    array.stop()
    for seed, member in enumerate(array.members):
        superblock.write_at(member, 2 * MIB, random_bytes(64 * KIB, seed))
        superblock.write_at(member, 8 * KIB + 4, struct.pack("<I", version))
    assert kind in lab.run("--examine", array.members[0]).stdout
    refused(lab, "--assemble", "md1", *array.members, saying=[kind, "--force"])
    assert lab.assemble("--force", *array.members).mismatches() == 0


@pytest.mark.parametrize("metadata", ["1.0", "1.1", "1.2"])
def test_signatures_go_from_all_that_is_overwritten(lab, metadata):
    disks = lab.disks(8, 16 * MIB + 88 * KIB)
    for disk in disks[::2] + disks[5:]:
        put_gpt(disk)
    lab.tool("mkfs.ext4", "-q", disks[1])
    lab.tool("mkswap", "--pagesize=65536", disks[3])
    assert [signatures(lab, disk) for disk in disks[:4:3]] == [["PMBR", "gpt"], ["swap"]]
    array = lab.create("--run", f"--metadata={metadata}", members=disks[:4], journal=disks[4], clean=False)
    array.manage("--force", "--add", disks[5], "--add-journal", disks[6], "--add-cache", disks[7])
    assert array.mismatches() == 0
    array.stop()
    assert [signatures(lab, disk) for disk in disks] == [["linux_raid_member"]] * 7 + [[]]


def test_a_former_cache_does_not_come_back(lab):
    array = lab.create("--metadata=1.1", members=3, size=4 * MIB, journal=False)
    disk = lab.disk("cache.img", 8 * MIB)
    array.manage("--add-cache", disk, "--remove", disk, "--add", disk, "--remove", disk)
    lab.run("--zero-superblock", disk)
    lab.run("--examine", disk, status=1)


def test_a_refused_add_leaves_the_signatures(lab):
    lab.create(members=3, size=8 * MIB)
    small = lab.disk("small.img", SIZE)
    put_gpt(small)
    for operation in ("--add", "--add-journal"):
        refused(lab, "md0", "--force", operation, small, saying=["small"])


@pytest.mark.parametrize("zeroed", [False, True])
def test_creating_again_keeps_the_signatures_in_the_data(lab, zeroed):
    image = lab.disk("fs", 4 * MIB)
    lab.tool("mkfs.ext4", "-q", image)
    array = lab.create("--metadata=1.0", members=3, size=4 * MIB, journal=False)
    array.write(image.read_bytes())
    array.stop()
    if zeroed:
        lab.run("--zero-superblock", *array.members)
    lab.create("--run", "--metadata=1.0", members=array.members, journal=False, clean=zeroed)
    assert array.read(4 * MIB) == image.read_bytes()


@pytest.mark.parametrize("offset, options", [("3M", []), ("64K", ["--bitmap=internal"])])
def test_creating_again_keeps_the_data_offset(lab, offset, options):
    array = lab.create(f"--data-offset={offset}", members=3, size=8 * MIB, journal=False)
    data = array.fill()
    array.stop()
    lab.run("--zero-superblock", array.members[0])
    refused(lab, *CREATE, *array.members, saying=["--run", f"data offset of {offset}"])
    refused(lab, *CREATE, "--run", "--size=8M", *array.members[::-1], saying=[offset, "--data-offset"])
    lab.create("--run", *options, members=array.members, journal=False, clean=False)
    assert array.mismatches() == 0
    assert array.read() == data
    array.stop()
    assert f"moves from {offset} to 2M" in lab.run(*CREATE, "--run", "--data-offset=2M", *array.members).stderr


def test_a_new_bitmap_at_the_end_keeps_clear_of_the_old_data(lab):
    array = lab.create("--metadata=1.0", members=3, size=4 * MIB, journal=False)
    data = array.fill()
    array.stop()
    assert lab.create("--run", "--metadata=1.0", "--bitmap=internal", members=array.members, journal=False).read() == data


def test_a_trial_shows_the_data_and_can_never_write(lab):
    array = lab.create("--data-offset=2M", members=3, size=4 * MIB)
    data = array.fill()
    array.stop()
    before = digests(array.devices)
    first, second, third = array.members
    for members, right in [([second, first, third], False), ([first, "missing", third], True), (array.members, True)]:
        lab.create("--readonly", members=members, journal=array.journal, clean=False)
        assert (array.read() == data) == right
        lab.run("--readwrite", "md0", status=1)
        array.stop()
    assert digests(array.devices) == before


def test_creation_times_are_whole_seconds_and_tell_arrays_apart(lab):
    uuid = "--uuid=" + "1" * 32
    old, new = lab.disks(3, 4 * MIB), lab.disks(3, 4 * MIB, prefix="new")
    for members in (old, new):
        lab.create(uuid, members=members, journal=False).stop()
    created = superblock.field(new[0], "created")
    assert created < 2**40
    refused(lab, "--assemble", "md1", old[0], *new[1:], saying=["another array"])
    # The first release stored microseconds, and a member from mdadm has none.
    for member in new[1:]:
        superblock.edit(member, created=created | 123456 << 40)
    assert lab.assemble(*new).get("degraded") == "0"


def test_large_members_get_head_room_that_a_smaller_disk_can_use(lab):
    array = lab.create("--bitmap=internal", members=3, size=8 * GIB, journal=False)
    assert superblock.data_start(array.members[0]) == 9 * MIB
    data = random_bytes(MIB)
    array.write(data)
    smaller = lab.disk("smaller.img", 8 * GIB - 2 * MIB - 512)
    array.manage("--fail", array.members[0], "--add", smaller)
    array.wait()
    array.stop()
    assert superblock.data_start(smaller) == 6 * MIB
    assert lab.assemble("--run", smaller, array.members[1]).read(MIB) == data


def test_members_start_while_they_hold_all_their_data(lab):
    array = lab.create("--size=3M", "--bitmap=internal", members=3, size=8 * MIB, journal=False)
    data = array.fill()
    array.stop()
    for size in (9 * MIB, 5 * MIB + 512, 4 * MIB):
        for member in array.members:
            os.truncate(member, size)
        assert lab.assemble(*array.members).read() == data
        array.manage("--fail", array.members[1], "--remove", array.members[1], "--re-add", array.members[1])
        assert array.mismatches() == 0
        array.stop()
    os.truncate(array.members[0], 4 * MIB - 512)
    refused(lab, "--assemble", "md1", *array.members, saying=[array.members[0], 4 * MIB, "--run"])


def test_a_journal_that_has_shrunk_is_replayed_if_it_has_all_of_its_log(lab):
    array = lab.create("--set=journal_mode=write-back", "--set=writeback_running=0", members=3, size=4 * MIB)
    data = random_bytes(MIB)
    array.write(data)
    array.kill()
    log = array.journal.read_bytes()
    os.truncate(array.journal, 2 * MIB)
    refused(lab, "--assemble", "md1", *array.devices, saying=[array.journal, 32 * MIB, "--force"])
    array.journal.write_bytes(log[: 12 * MIB + 512])
    assert lab.assemble(*array.devices).read(MIB) == data
    # This takes the log round its new end.
    for seed in range(3):
        data = array.fill(seed)
    array.kill()
    assert lab.assemble("--run", array.journal, *array.members[1:]).read() == data


@pytest.mark.parametrize("growth", [4 * KIB, 100 * GIB])
def test_devices_with_metadata_at_the_end_start_when_they_have_grown(lab, growth):
    array = lab.create("--metadata=1.0", members=3, size=4 * MIB)
    data, uuid = array.fill(), array.detail()["uuid"]
    array.stop()
    for device in array.devices:
        os.truncate(device, device.stat().st_size + growth)
    assert examine(lab, array.members[0])["uuid"] == uuid
    assert "part of an array" in lab.run(*CREATE, *array.members, status=1).stderr
    for options in ([], [f"--uuid={uuid}"]):
        assert f"{4 * MIB} bytes" in lab.run("--assemble", "md0", *options, *array.devices).stderr
        assert (array.read(), array.get("degraded")) == (data, "0")
        data = array.fill(seed=2)
        array.stop()
    lab.run("--zero-superblock", array.members[0])
    lab.run("--examine", array.members[0], status=1)


def test_a_member_that_grew_far_is_found_through_the_others(lab):
    array = lab.create("--metadata=1.0", members=3, size=4 * MIB, journal=False)
    array.stop()
    with open(array.members[0], "ab") as file:
        file.write(b"old" * 24 * MIB)
    assert lab.assemble(*array.members).get("degraded") == "0"


@pytest.mark.parametrize("size", [20 * MIB + 512, 8 * MIB])
def test_a_volume_that_was_stopped_can_be_resized(lab, size):
    disk, journal = filled_disk(lab, size=16 * MIB + 1), lab.disk("j.img", 32 * MIB)
    volume = build(lab, disk)
    volume.manage("--add-journal", journal)
    volume.write(b"old")
    volume.stop()
    os.truncate(disk, size)
    build(lab, disk, journal, "--readonly").stop()
    build(lab, disk, journal, "--set=journal_mode=write-back", "--set=writeback_running=0")
    volume.write(b"new", size - 3)
    volume.kill()
    build(lab, disk, journal).stop()
    content = disk.read_bytes()
    assert (content[:3], content[-3:]) == (b"old", b"new")
