"""Devices and arrays are known by what is on them, at whatever address."""

import json
import shutil

import pytest
from cache_helpers import build, filled_disk
from harness import MIB, digests
from test_refusals import refused

ADDS = ["--add", "--re-add", "--add-journal", "--add-cache"]


def alias(lab, disk, name="alias"):
    return lab.nbdkit(f"{name}-{disk.stem}", "file", disk)[0]


def examine(lab, disk):
    return json.loads(lab.run("--examine", "--json", disk).stdout)


@pytest.mark.parametrize("target", ["md0", "md2"])
def test_a_live_device_is_never_added_again(lab, target):
    array = lab.create(members=3, size=4 * MIB)
    cache = lab.disk("cache.img", 8 * MIB)
    array.manage("--add-cache", cache)
    lab.create(name="md2", members=3, size=4 * MIB, journal=False)
    for device in (array.members[0], array.journal, cache):
        uri = alias(lab, device)
        for operation in ADDS:
            result = lab.run(target, "--force", operation, uri, status=1)
            assert f"already in use by md0, as {device}" in result.stderr
    assert array.mismatches() == 0
    array.manage("--fail", array.members[0], "--remove", array.members[0])
    lab.run(target, "--force", "--add", alias(lab, array.members[0], "later"))


def test_a_live_member_is_not_created_over_erased_or_served(lab):
    array = lab.create(members=3, size=4 * MIB, journal=False)
    uri, others = alias(lab, array.members[0]), lab.disks(2, 4 * MIB, prefix="other")
    refused(lab, "--create", "md1", "--run", "-l5", "-n3", uri, *others, saying=[uri, "in use by md0"])
    refused(lab, "--build", "md1", uri, saying=[uri, "in use by md0"])
    refused(lab, "--zero-superblock", uri, status=2, saying=[uri, "in use by md0"])
    refused(lab, "md0", "--force", "--add", array.uri, saying=["itself"])

    copy = shutil.copy(array.members[0], lab.dir / "copy.img")
    refused(lab, "md0", "--add", copy, saying=["copy", "--zero-superblock --force"])
    lab.run("--zero-superblock", "--force", copy)
    array.manage("--add", copy)


def test_a_volume_is_not_its_own_journal_or_cache(lab):
    disk = filled_disk(lab)
    build(lab, disk, "--volume-id=photos")
    uri = alias(lab, disk)
    for operation in ("--add-journal", "--add-cache"):
        refused(lab, "vol", "--force", operation, uri, saying=["the volume itself"])
    refused(lab, "--build", "md1", uri, "--volume-id=photos", saying=["already running, as vol"])


@pytest.mark.parametrize("used", [False, True])
def test_one_device_at_two_addresses_makes_no_array(lab, used):
    disks = lab.disks(3)
    if used:
        lab.create(members=disks, journal=False).stop()
    uri = alias(lab, disks[0])
    create = ["--create", "md1", "--run", "-l5", "-n3"]
    refused(lab, *create, *disks[:2], uri, saying=[uri, disks[0], "twice"])
    refused(lab, *create, *disks, "--write-journal", uri, saying=[uri, disks[0], "twice"])


def test_an_array_runs_only_once(lab):
    array = lab.create(members=3, size=4 * MIB, journal=False)
    uris = [alias(lab, member) for member in array.members]
    refused(lab, "--assemble", "--force", "md1", *uris, saying=["already running, as md0"])
    array.kill()
    assert lab.assemble(*uris, name="md1").get("degraded") == "0"


@pytest.mark.parametrize(
    "members, size, inner_metadata",
    [(4, "max", "1.2"), (2, "max", "1.1"), (3, "8M", "1.2")],
    ids=["larger", "mirror", "same size"],
)
def test_a_clients_superblock_is_data(lab, members, size, inner_metadata):
    outer = lab.create("--metadata=1.0", f"--size={size}", members=members, journal=False)
    uuid = outer.detail()["uuid"]
    other = lab.disk("other.img", len(outer.read()))
    lab.create(f"--metadata={inner_metadata}", name="inner", members=[outer.uri, other], journal=False).stop()
    data = outer.read()
    outer.kill()
    for options in ([], [f"--uuid={uuid}"]):
        assert lab.assemble(*options, *outer.members).detail()["uuid"] == uuid
        assert (outer.read(), outer.get("degraded")) == (data, "0")
        outer.write(data[:MIB])
        outer.stop()
    assert examine(lab, outer.members[0])["uuid"] == uuid

    again = ["--run", "--metadata=1.0", f"--size={size}"]
    assert lab.create(*again, members=outer.members, journal=False).read() == data
    outer.stop()
    if size == "max":
        lab.run("--zero-superblock", *outer.members)
        assert lab.create(*again, members=outer.members, journal=False).read() == data


def test_a_superblock_from_before_is_not_taken_and_is_erased(lab):
    array = lab.create("--metadata=1.0", members=3, size=4 * MIB, journal=False)
    array.stop()
    ends = [member.read_bytes()[-8192:] for member in array.members]
    uuid = lab.create("--run", members=array.members, journal=False).detail()["uuid"]
    array.stop()
    for member, end in zip(array.members, ends):
        member.write_bytes(member.read_bytes()[:-8192] + end)
    before = digests(array.members)
    assert lab.assemble("--readonly", *array.members).detail()["uuid"] == uuid
    array.stop()
    assert digests(array.members) == before
    lab.run("--zero-superblock", array.members[0])
    lab.run("--examine", array.members[0], status=1)
