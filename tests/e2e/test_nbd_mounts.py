"""File systems on an array and under its members, through nbdfuse and loop devices."""

import contextlib
import errno
import signal

import nbd
import pytest
from harness import MIB, TIMEOUT, random_bytes, wait_for

pytestmark = [pytest.mark.needs_loop_devices, pytest.mark.needs_fuse]


@contextlib.contextmanager
def as_file(lab, uri):
    folder = lab.dir / "fuse"
    folder.mkdir(exist_ok=True)
    process = lab.spawn("nbdfuse", folder / "disk", uri)
    try:
        wait_for((folder / "disk").exists)
        yield folder / "disk"
    finally:
        lab.tool("fusermount3", "-uz", folder)
    process.wait(TIMEOUT)


@contextlib.contextmanager
def as_block_device(lab, path):
    device = lab.tool("losetup", "--find", "--show", path).stdout.strip()
    try:
        yield device
    finally:
        lab.tool("losetup", "--detach", device)


@contextlib.contextmanager
def mounted(lab, device):
    folder = lab.dir / "mnt"
    folder.mkdir(exist_ok=True)
    lab.tool("mount", device, folder)
    try:
        yield folder
    finally:
        lab.tool("umount", "--lazy", folder)


@pytest.mark.parametrize("mode", ["write-through", "write-back"])
def test_synced_files_survive_a_kill_and_a_lost_member(lab, mode):
    array = lab.create("--set", f"journal_mode={mode}", size=32 * MIB)
    files = {f"file{number}": random_bytes(number * 70_001, number) for number in range(20)}
    with as_file(lab, array.uri) as disk, as_block_device(lab, disk) as device:
        lab.tool("mkfs.ext4", "-q", device)
        with mounted(lab, device) as folder:
            for name, content in files.items():
                (folder / name).write_bytes(content)
            lab.tool("sync", *(folder / name for name in files), folder)
            array.kill()

    array = lab.assemble("--run", *array.devices[1:])
    with as_file(lab, array.uri) as disk, as_block_device(lab, disk) as device:
        with mounted(lab, device) as folder:
            assert {name: (folder / name).read_bytes() for name in files} == files
        lab.tool("e2fsck", "-fn", device)


@pytest.mark.parametrize("options", [[], ["--buffered"], ["--set", "journal_mode=write-back"]])
def test_a_full_file_system_is_reported_and_destroys_nothing(lab, options):
    lab.tool("mkfs.ext4", "-q", "-m0", "-b4096", lab.disk("small.img", 48 * MIB))
    with as_block_device(lab, lab.dir / "small.img") as device, mounted(lab, device) as folder:
        lab.tool("fallocate", "-l", "24M", folder / "ballast")
        array = lab.create(*options, members=lab.disks(4, 32 * MIB, prefix="mnt/d"))
        written = 0
        with array.connect() as client, pytest.raises(nbd.Error) as caught:
            while True:
                client.pwrite(random_bytes(MIB, written), written * MIB, nbd.CMD_FLAG_FUA)
                written += 1
        assert caught.value.errnum == errno.ENOSPC
        assert written > 4
        expected = b"".join(random_bytes(MIB, number) for number in range(written))
        assert array.read(len(expected)) == expected
        assert array.get("degraded") == "0"

        (folder / "ballast").unlink()
        lab.tool("sync", "-f", folder)
        array.write(random_bytes(MIB), len(expected))
        array.stop()
        lab.assemble(*array.devices)
        assert array.read(len(expected) + MIB) == expected + random_bytes(MIB)
        assert array.mismatches() == 0
        array.stop()


@pytest.mark.parametrize("through_loop_device", [False, True])
def test_a_local_member_that_hangs_is_failed(lab, through_loop_device):
    uri, server = lab.nbdkit("frozen", "memory", "16M")
    with contextlib.ExitStack() as stack:
        member = stack.enter_context(as_file(lab, uri))
        if through_loop_device:
            member = stack.enter_context(as_block_device(lab, member))
        array = lab.create("--timeout=5", members=[member, *lab.disks(3)])
        data = array.fill()
        lab.tool("dd", f"if={lab.dir}/fuse/disk", "iflag=nocache", "count=0")
        server.send_signal(signal.SIGSTOP)
        try:
            assert array.read() == data
            assert array.get("degraded") == "1"
            data = array.fill(seed=2)
        finally:
            server.send_signal(signal.SIGCONT)
        assert array.read() == data
        array.stop()
