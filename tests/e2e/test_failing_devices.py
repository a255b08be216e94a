"""Devices that shrink, hang, or are wanted by another program."""

import contextlib
import fcntl
import os
import signal
import socket

import nbd
import pytest
from harness import MIB, random_bytes, wait_for

STRIPE = 3 * 64 * 1024


@contextlib.contextmanager
def paused(lab):
    """Holds the requests to the export of `pausable`, which still takes connections."""
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(lab.dir / "pause"))
        control.send(b"p")
        assert control.recv(1) == b"P"
        try:
            yield
        finally:
            control.send(b"r")
            assert control.recv(1) == b"R"


def pausable(lab):
    return lab.nbdkit("pausable", "--filter=pause", "file", lab.disk("pausable.img"), f"pause-control={lab.dir}/pause")[0]


@pytest.mark.parametrize("options", [[], ["--buffered"]])
def test_a_member_that_is_cut_short_is_failed_and_does_not_grow_again(lab, options):
    array = lab.create(*options)
    data = array.fill()
    os.truncate(array.members[1], 2 * MIB)
    last = random_bytes(STRIPE, seed=2)
    array.write(last, len(data) - STRIPE)
    assert array.get("degraded") == "1"
    assert array.members[1].stat().st_size == 2 * MIB
    assert array.read() == data[:-STRIPE] + last


@pytest.mark.needs_loop_devices
@pytest.mark.parametrize("remote", [False, True])
def test_an_unplugged_disk_is_failed_and_not_taken_for_a_full_one(lab, remote):
    file = lab.disk("unplugged.img")
    disk = lab.loop_device(file)
    array = lab.create(members=[lab.nbdkit("remote", "file", disk)[0] if remote else disk, *lab.disks(3)])
    os.truncate(file, 0)
    lab.tool("losetup", "--set-capacity", disk)
    data = random_bytes(STRIPE)
    array.write(data)
    assert array.get("degraded") == "1"
    assert array.read(STRIPE) == data


def test_a_server_that_shuts_down_is_let_go(lab):
    uri, server = lab.nbdkit("leaving", "file", lab.disk("leaving.img"))
    array = lab.create(members=[uri, *lab.disks(3)])
    data = array.fill()
    server.terminate()
    wait_for(lambda: array.read(STRIPE) == data[:STRIPE] and server.poll() is not None)
    assert array.get("degraded") == "1"


@pytest.mark.parametrize("restart", [False, True])
def test_a_member_is_refused_while_its_write_may_land(lab, restart):
    uri = pausable(lab)
    array = lab.create("--timeout=2", members=[uri, *lab.disks(3)])
    data = random_bytes(STRIPE, seed=2)
    array.write(data)
    with paused(lab):
        array.write(random_bytes(STRIPE))
        array.manage("--remove", uri)
        array.write(data)
        if restart:
            array.stop()
            assert "may still land" in lab.run("--assemble", "md0", *array.devices, status=1).stderr
            lab.assemble(*array.devices[1:])
        for how in ("--add", "--re-add"):
            assert "may still land" in array.manage(how, uri, status=1).stderr
    wait_for(lambda: array.manage("--add", uri, status=None).returncode == 0)
    assert array.mismatches() == 0
    assert array.read(STRIPE) == data


def test_failing_a_hung_member_frees_its_requests(lab):
    uri, server = lab.nbdkit("hung", "file", lab.disk("hung.img"))
    array = lab.create("--timeout=0", members=[uri, *lab.disks(3)])
    data = array.fill()
    server.send_signal(signal.SIGSTOP)
    with array.connect() as client:
        buffer = nbd.Buffer(STRIPE)
        read = client.aio_pread(buffer, 0)
        array.manage("--fail", uri)
        wait_for(lambda: client.poll(20) and client.aio_command_completed(read))
        assert buffer.to_bytearray() == data[:STRIPE]
    array.stop()


@pytest.fixture(params=["file", pytest.param("disk", marks=pytest.mark.needs_loop_devices)])
def shared(lab, request):
    file = lab.disk("shared.img")
    return lab.loop_device(file) if request.param == "disk" else file


@pytest.mark.parametrize("options", [[], ["--readonly"]])
def test_qemu_cannot_change_a_member(lab, shared, options):
    array = lab.create(members=[shared, *lab.disks(3)])
    array.stop()
    lab.assemble(*options, *array.devices)
    for path in (shared, lab.dir / "shared.img"):
        assert "lock" in lab.tool("qemu-io", "-f", "raw", "-c", "write 2M 4k", path, status=1).stderr
        lab.tool("qemu-img", "info", "--force-share", path)
    assert "lock" in lab.tool("qemu-img", "create", "-f", "raw", "shared.img", "16M", status=1).stderr
    array.stop()
    lab.tool("qemu-io", "-f", "raw", "-c", "write 2M 4k", shared)


@pytest.mark.parametrize("options", [[], ["--readonly"]])
def test_a_device_that_qemu_has_is_refused(lab, shared, options):
    array = lab.create(members=[shared, *lab.disks(3)])
    array.stop()
    ready = lab.dir / "qemu.pid"
    qemu = lab.spawn("qemu-nbd", "-f", "raw", "-k", lab.dir / "qemu.sock", "--pid-file", ready, shared)
    wait_for(ready.exists)
    assert "qemu-nbd" in lab.run("--assemble", "md0", *options, *array.devices, status=1).stderr
    qemu.kill()
    qemu.wait()


def test_flock_and_record_locks_both_see_a_member(lab):
    array = lab.create()
    with open(array.members[0], "r+b") as file:
        with pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(BlockingIOError):
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        array.stop()
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "is in use" in lab.run("--assemble", "md0", *array.devices, status=1).stderr
