"""Clients that stall or vanish, and background work, leave other clients served."""

import os
import socket
import struct

import pytest
from harness import MIB, TIMEOUT, random_bytes, wait_for

READ, WRITE = 0, 1


def connect(array):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(TIMEOUT)
    client.connect(str(array.socket))
    return client


def receive(client, size):
    data = bytearray()
    while len(data) < size and (more := client.recv(size - len(data))):
        data += more
    return data


def attach(array):
    """Returns a socket that has chosen the default export, or None if it is refused."""
    client = connect(array)
    if not receive(client, 18):
        return None
    client.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, 0))
    assert len(receive(client, 10)) == 10
    return client


def request(command, offset, length):
    return struct.pack(">IHHQQI", 0x25609513, 0, command, offset, offset, length)


def descriptors(array):
    return len(os.listdir(f"/proc/{array.pid}/fd"))


@pytest.mark.parametrize("options", [[], ["--buffered"]])
def test_stalled_clients_block_nobody_and_can_go_on(lab, options):
    array = lab.create(*options)
    data = array.fill()
    readers = [attach(array) for _ in range(12)]
    for number, client in enumerate(readers):
        client.sendall(request(READ, number, 32 * MIB if number % 2 else 4 * MIB) * 20)
    writers = [attach(array) for _ in range(4)]
    for client in writers:
        client.sendall(request(WRITE, 0, 32 * MIB) + data[:5000])
    silent = [connect(array) for _ in range(20)]

    with array.connect() as healthy:
        healthy.pwrite(data[: 32 * MIB], 0)
        assert healthy.pread(32 * MIB, 0) == data[: 32 * MIB]

    for number, size in ((1, 32 * MIB), (2, 4 * MIB)):
        assert receive(readers[number], 16) == struct.pack(">IIQ", 0x67446698, 0, number)
        assert receive(readers[number], size) == data[number : number + size]
    rest = random_bytes(32 * MIB - 5000, seed=2)
    writers[0].sendall(rest)
    assert receive(writers[0], 16) == struct.pack(">IIQ", 0x67446698, 0, 0)
    assert array.read(32 * MIB) == data[:5000] + rest
    array.stop()
    assert all(len(receive(client, 19)) == 18 for client in silent)


def test_clients_that_vanish_leave_nothing_behind(lab):
    array = lab.create()
    array.read(1)
    before = descriptors(array)
    for _ in range(100):
        with attach(array) as client:
            client.sendall(request(READ, 0, MIB) + request(WRITE, 0, 4 * MIB) + b"x" * 1000)
    wait_for(lambda: descriptors(array) <= before)
    assert array.read(4 * MIB) == bytes(4 * MIB)


def test_one_client_past_the_limit_is_refused_at_once(lab):
    array = lab.create()
    clients = [attach(array) for _ in range(512)]
    assert all(clients)
    assert attach(array) is None
    clients.pop().close()
    assert wait_for(lambda: attach(array))


@pytest.mark.parametrize("action", ["check", "recover"])
def test_requests_are_served_during_background_work_at_full_speed(lab, action):
    members = [lab.nbdkit(f"m{index}", "--filter=delay", "memory", "64G", "delay-read=5ms")[0] for index in range(4)]
    array = lab.create("--set", "sync_speed_min=2000000", "--set", "sync_speed_max=2000000", members=members)
    if action == "recover":
        array.manage("--fail", members[0])
        array.manage("--add", lab.nbdkit("spare", "memory", "64G")[0])
    else:
        array.set("sync_action", action)
    wait_for(lambda: array.get("sync_action") == action)
    with array.connect() as client:
        for number in range(20):
            client.pwrite(b"%4d" % number, number * MIB)
            assert client.pread(4, number * MIB) == b"%4d" % number
    assert array.get("sync_action") == action
