"""A mistake gets one line, exits as mdadm does, and changes no device."""

import os
import socket

import pytest
import superblock
from harness import MIB, TIMEOUT, digests

CREATE = ["--create", "md1", "--level=5", "--raid-devices=3"]


def refused(lab, *arguments, saying, status=1):
    disks = sorted(lab.dir.glob("*.img"))
    before = digests(disks)
    result = lab.run(*arguments, status=status)
    assert result.stdout == ""
    assert result.stderr.startswith("nbdraid: ") and result.stderr.count("\n") == 1, result.stderr
    for words in saying:
        assert str(words) in result.stderr
    assert digests(disks) == before
    assert not (lab.run_dir / "md1").exists()


@pytest.fixture
def stopped(lab):
    array = lab.create(members=3, size=4 * MIB)
    array.stop()
    return array


@pytest.mark.parametrize(
    "option, status, saying",
    [
        ("--level=1", 2, "--level"),
        ("--level=6", 1, "4"),
        ("--chunk=3", 2, "--chunk"),
        ("--chunk=128M", 1, "chunk"),
        ("--layout=spiral", 2, "spiral"),
        ("--layout=ddf-N-continue", 1, "layout"),
        ("--metadata=0.90", 2, "1.2"),
        ("--size=1G", 1, "d0.img"),
        ("--size=-5", 2, "--size"),
        ("--uuid=12", 2, "--uuid"),
        ("--name=" + "n" * 33, 2, "32"),
        ("--raid-devices=4", 1, "missing"),
        ("--raid-devices=2", 1, "--spare-devices"),
        ("--write-journal=d0.img", 1, "twice"),
        ("--write-journal=small.img", 1, "small.img"),
        ("--write-journal=absent", 1, "absent"),
        ("--write-journal=/dev/null", 1, "/dev/null"),
        ("--set=stripe_cache_size=16", 1, "from 17"),
        ("--set=journal_mode=write-back", 1, "journal"),
        ("--set=low_watermark=90", 1, "watermark"),
        ("--set=colour=red", 1, "colour"),
        ("--set=level=raid6", 1, "only be read"),
        ("--set=flush", 1, "NAME=VALUE"),
        ("--listen=nonsense:port", 1, "nonsense"),
        ("--tls-psk=absent", 1, "absent"),
        ("--tls-certificates=absent", 1, "absent"),
        ("--assemble", 2, "--assemble"),
        ("--grow", 2, "reshape"),
        ("--frobnicate", 2, "--frobnicate"),
        ("--chunk", 2, "needs a value"),
    ],
)
def test_bad_option_to_create(lab, option, status, saying):
    lab.disk("small.img", MIB)
    refused(lab, *CREATE, *lab.disks(3, 4 * MIB), option, status=status, saying=[saying])


@pytest.mark.parametrize("option", ["--listen", "--metrics"])
def test_port_in_use(lab, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused(lab, *CREATE, *lab.disks(3, 4 * MIB), f"{option}=127.0.0.1:{port}", saying=[port])


def test_same_device_under_two_names(lab):
    disks = lab.disks(2, 4 * MIB)
    (lab.dir / "link").symlink_to(disks[0])
    refused(lab, *CREATE, *disks, "link", saying=["link", "twice", disks[0]])


def test_device_or_name_in_use_by_another_server(lab):
    array = lab.create(members=3, size=4 * MIB)
    others = lab.disks(3, 4 * MIB, prefix="other")
    refused(lab, *CREATE, "--run", *others[:2], array.members[0], saying=[array.members[0], "in use"])
    refused(lab, "--zero-superblock", array.journal, status=2, saying=[array.journal, "in use"])
    refused(lab, "--create", "md0", "-l5", "-n3", *others, saying=["md0", "already running"])
    assert array.get("degraded") == "0"


@pytest.mark.needs_loop_devices
def test_device_in_use_by_the_kernel(lab):
    disks = lab.disks(3, 8 * MIB)
    lab.tool("mkfs.ext4", "-q", disks[0])
    device = lab.loop_device(disks[0])
    (lab.dir / "mnt").mkdir()
    lab.tool("mount", "-o", "ro", device, "mnt")
    try:
        refused(lab, *CREATE, "--run", device, *disks[1:], saying=[device, "mounted"])
    finally:
        lab.tool("umount", "mnt")


def test_creating_over_an_array(lab, stopped):
    refused(lab, *CREATE, *stopped.members, saying=[stopped.members[0], "part of an array", "--run"])
    lab.run("--zero-superblock", *stopped.members)
    refused(lab, "--examine", stopped.members[0], saying=["No md superblock"])
    lab.run(*CREATE, *stopped.members)


def test_creating_over_a_file_system_or_partition_table(lab):
    disks = lab.disks(3, 4 * MIB)
    lab.tool("mkfs.ext4", "-q", disks[1])
    refused(lab, *CREATE, *disks, saying=[disks[1], "file system", "--run"])
    uri, _ = lab.nbdkit("remote", "file", disks[1])
    refused(lab, *CREATE, disks[0], uri, disks[2], saying=[uri, "file system"])
    superblock.write_at(disks[0], 446, bytes.fromhex("00000000830000000008000000100000") + bytes(48) + b"\x55\xaa")
    refused(lab, *CREATE, *disks, saying=[disks[0], "partition table"])
    lab.run(*CREATE, "--run", *disks)


@pytest.mark.parametrize("answer, status", [(b"n\n", 1), (b"\x04", 1), (b"what\nYes\n", 0)])
def test_terminal_is_asked_before_overwriting(lab, stopped, answer, status):
    before = digests(stopped.members)
    keyboard, terminal = os.openpty()
    os.write(keyboard, answer)
    result = lab.run(*CREATE, *stopped.members, stdin=terminal, status=status, timeout=TIMEOUT)
    os.close(keyboard)
    os.close(terminal)
    assert "Continue creating array?" in result.stderr
    assert (digests(stopped.members) == before) == (status == 1)


def test_incomplete_assembly(lab, stopped):
    journal, members = stopped.journal, stopped.members
    refused(lab, "-A", "md1", journal, *members[1:], saying=["--run"])
    refused(lab, "-A", "md1", "--force", journal, members[0], saying=["1", "3"])
    refused(lab, "-A", "md1", *members, saying=["journal", "--force"])
    refused(lab, "-A", "md1", "--run", *members, saying=["journal", "--force"])
    refused(lab, "-A", "md1", journal, *members, members[0], saying=[members[0], "twice"])
    refused(lab, "-A", "md1", journal, *members, lab.disk("blank.img"), saying=["blank.img", "superblock"])
    refused(lab, "-A", "md1", journal, *members, "--set=stripe_cache_size=0", saying=["stripe_cache_size"])


def test_forgotten_array_name(lab, stopped):
    refused(lab, "-A", "--run", *(device.name for device in stopped.devices), status=2, saying=["d0.img", "name"])
    refused(lab, "-A", *stopped.devices, status=2, saying=["d0.img", "name"])


def test_member_of_another_array(lab, stopped):
    other = lab.create(name="md2", members=3, size=4 * MIB)
    uuid = other.detail()["uuid"]
    other.stop()
    refused(lab, "-A", "md1", *stopped.devices, other.members[0], saying=[other.members[0]])
    assert lab.assemble(f"--uuid={uuid}", *stopped.devices, *other.devices).detail()["uuid"] == uuid


@pytest.mark.parametrize(
    "change, saying",
    [({"features": 0x204}, "reshape"), ({"features": 0x100200}, "feature"), ({"level": 10}, "10")],
)
def test_array_that_we_cannot_serve(lab, stopped, change, saying):
    for device in stopped.devices:
        superblock.edit(device, **change)
    refused(lab, "-A", "md1", "--force", *stopped.devices, saying=[saying])
    lab.run("--examine", stopped.members[0])


def test_refused_changes_to_a_running_array(lab):
    array = lab.create(members=3, size=8 * MIB)
    used, small = lab.disk("used.img", 32 * MIB), lab.disk("small.img", 4 * MIB)
    lab.tool("mkfs.ext4", "-q", used)
    refused(lab, "md0", "--remove", array.members[0], saying=[array.members[0], "--fail"])
    refused(lab, "md0", "--fail", small, saying=[small, "not part of"])
    refused(lab, "md0", "--add", array.members[0], saying=[array.members[0], "already"])
    refused(lab, "md0", "--add", small, saying=[small, "small"])
    refused(lab, "md0", "--re-add", used, saying=[used])
    for operation in ("--add", "--add-journal", "--add-cache"):
        refused(lab, "md0", operation, used, saying=[used, "file system", "--force"])
    refused(lab, "md0", "--replace", array.members[0], "--with", small, saying=[small, "--add"])
    refused(lab, "md0", "--fail", array.members[0], "--with", small, status=2, saying=["--replace"])
    refused(lab, "md0", "--fail", array.members[0], "--remove", status=2, saying=["--remove"])
    array.manage("--add", used, "--force")


@pytest.mark.parametrize("command", [["--stop"], ["--detail"], ["--wait"], ["--readonly"], ["--action=check"]])
def test_array_that_is_not_running(lab, command):
    refused(lab, *command, "md1", saying=["md1", "not running"])
    refused(lab, *command, status=2, saying=["no array"])


@pytest.mark.parametrize("name", ["..", "../escape", "", "a\nb", "n" * 65])
def test_name_that_is_no_directory_name(lab, name):
    refused(lab, "--create", name, "-l5", "-n3", *lab.disks(3, 4 * MIB), status=2, saying=["name"])
