"""Creating, serving, killing and assembling arrays of every shape."""

import os
import signal
import socket
import stat
import subprocess
from pathlib import Path

import nbd
import pytest
import superblock
from harness import BIN, KIB, MIB, TIMEOUT, Array, random_bytes, wait_for

MODES = ["write-through", "write-back"]


def fields(text):
    pairs = (line.split(" : ", 1) for line in text.splitlines() if " : " in line)
    return {label.strip(): value.strip() for label, value in pairs}


def fio(lab, array, *options):
    lab.tool(
        *["fio", "--name=verify", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randwrite", "--size=16m"],
        *["--bsrange=512-128k", "--iodepth=32", "--verify=crc32c", "--verify_fatal=1", "--randseed=7", *options],
    )


@pytest.mark.parametrize("mode", [*MODES, "no journal"])
@pytest.mark.parametrize("level", [4, 5, 6])
def test_fio_verifies_and_answered_writes_survive_a_kill_and_lost_members(lab, level, mode):
    journalled = mode != "no journal"
    options = [f"--set=journal_mode={mode}"] if journalled else []
    array = lab.create(*options, level=level, members=5, journal=journalled, size=8 * MIB)
    fio(lab, array)
    array.kill()
    survivors = array.devices[2 if level == 6 else 1 :]
    array = lab.assemble("--run" if journalled else "--force", *survivors)
    fio(lab, array, "--verify_only")


@pytest.mark.parametrize("mode", MODES)
def test_kill_with_writes_in_flight_keeps_those_that_were_answered(lab, mode):
    array = lab.create(f"--set=journal_mode={mode}", level=6, members=5)
    size, count = 9 * KIB + 512, 1500
    data = random_bytes(size * count)
    answered = []
    with array.connect() as client:
        for index in range(count):
            piece = nbd.Buffer.from_bytearray(bytearray(data[index * size : (index + 1) * size]))
            client.aio_pwrite(piece, index * size, lambda error, i=index: error.value or answered.append(i) or 1)
        while len(answered) < count // 3:
            client.poll(-1)
        array.kill()
    found = lab.assemble("--run", *array.devices[2:]).read(len(data))
    for index in answered:
        assert found[index * size : (index + 1) * size] == data[index * size : (index + 1) * size]


@pytest.mark.parametrize(
    "level, members, metadata, layout, chunk",
    [
        (5, 2, "1.0", "right-asymmetric", "4K"),
        (5, 3, "1.1", "parity-first", "1024K"),
        (6, 4, "1.2", "right-symmetric", "16K"),
        (6, 5, "1.0", "left-symmetric-6", "64K"),
        (5, 64, "1.2", "left-asymmetric", "32K"),
    ],
)
def test_mdadm_reads_our_superblocks_as_we_do(lab, level, members, metadata, layout, chunk):
    uuid = "01234567:89abcdef:01234567:89abcdef"
    options = [f"-e{metadata}", "-p", layout, "-c", chunk, "-Ndata", "--homehost=box", f"--uuid={uuid}"]
    array = lab.create(*options, level=level, members=members, size=4 * MIB)
    data = random_bytes(MIB)
    array.write(data, 777)
    array.stop()
    for device in (array.members[0], array.members[-1], array.journal):
        theirs = fields(lab.tool("mdadm", "--examine", device).stdout)
        ours = fields(lab.run("--examine", device).stdout)
        assert theirs["Checksum"].endswith(" - correct")
        wanted = [metadata, f"raid{level}", layout, chunk, "box:data", uuid, "clean"]
        labels = ["Version", "Raid Level", "Layout", "Chunk Size", "Name", "Array UUID", "State"]
        assert [theirs[label] for label in labels] == wanted
        if device == array.journal:
            # mdadm takes the log to be as long as a member.
            for listing in (ours, theirs):
                listing["Unused Space"] = listing["Unused Space"].split(",")[0]
        assert ours == theirs
    assert lab.assemble("--run", *array.devices[1:]).read(MIB, 777) == data


@pytest.mark.needs_loop_devices
@pytest.mark.parametrize("mode", MODES)
def test_disks_with_4k_sectors(lab, mode):
    disks = [lab.loop_device(path, 4096) for path in [*lab.disks(3), lab.disk("j.img", 32 * MIB)]]
    array = lab.create(f"--set=journal_mode={mode}", members=disks[:3], journal=disks[3])
    fio(lab, array)
    assert "devices=/" not in lab.run("--detail", "--scan").stdout
    array.kill()
    assert fields(lab.tool("mdadm", "--examine", disks[0]).stdout)["Checksum"].endswith(" - correct")
    fio(lab, lab.assemble("--run", *disks[1:]), "--verify_only")


def test_size_and_data_offset_take_suffixes(lab):
    array = lab.create("--size=6M", "--data-offset=3072", members=3)
    assert array.get("component_size") == "6144"
    assert superblock.data_start(array.members[0]) == 3 * MIB
    assert array.detail()["size_bytes"] == 12 * MIB


def test_sparse_terabyte_members_stay_sparse(lab):
    array = lab.create(size=1 << 40)
    end = array.detail()["size_bytes"]
    array.write(b"the end", end - 7)
    assert array.read(7, end - 7) == b"the end"
    array.stop()
    assert all(member.stat().st_blocks * 512 < 8 * MIB for member in array.members)


@pytest.mark.parametrize("level", [5, 6])
def test_first_sync_makes_parity_right(lab, level):
    members = lab.disks(4, 4 * MIB)
    for seed, member in enumerate(members):
        member.write_bytes(random_bytes(4 * MIB, seed))
    array = lab.create(level=level, members=members, journal=False, clean=False)
    assert array.mismatches() == 0
    data = array.read()
    array.stop()
    assert lab.assemble("--run", *members[1:]).read() == data


def test_missing_leaves_a_slot_empty(lab):
    first, last, late = lab.disks(3)
    array = lab.create(members=[first, "missing", last])
    data = array.fill()
    assert "[3/2] [U_U]" in lab.run("--status").stdout
    array.manage("--add", late)
    array.wait()
    array.manage("--fail", first)
    assert array.read() == data


def test_run_directory_is_private_and_goes_with_the_server(lab):
    array = lab.create()
    pid = array.pid
    for directory in (lab.run_dir, array.dir):
        assert stat.S_IMODE(directory.stat().st_mode) == 0o700
    assert os.readlink(f"/proc/{pid}/exe") == str((BIN / "nbdraidd").resolve())
    assert os.getsid(pid) == pid
    lab.tool("nbdinfo", f"nbd+unix:///?socket={array.socket}")
    lab.run("--stop", "/dev/md0")
    assert not os.path.exists(f"/proc/{pid}/exe")
    assert list(lab.run_dir.iterdir()) == []


def test_server_lets_go_of_inherited_pipes(lab):
    reader, writer = os.pipe()
    lab.run("-C", "md0", "-l5", "-n3", *lab.disks(3), pass_fds=[writer])
    os.close(writer)
    os.set_blocking(reader, False)
    assert os.read(reader, 1) == b""
    os.close(reader)


def test_stop_closes_clients_says_so_and_drains(lab):
    array = lab.create("--set=journal_mode=write-back")
    with array.connect() as client:
        client.pwrite(b"x" * 5000, 100)
        assert "closed 1 client connection" in array.stop().stderr
    assert superblock.read_at(array.members[0], superblock.data_start(array.members[0]) + 100, 5000) == b"x" * 5000


@pytest.mark.parametrize("lower_name, upper_name", [("a", "b"), ("b", "a")])
def test_scan_stops_and_starts_stacked_arrays_in_order(lab, lower_name, upper_name):
    lower = lab.create(name=lower_name, members=3, size=4 * MIB)
    upper = lab.create("--set=journal_mode=write-back", name=upper_name, members=[lower.uri, *lab.disks(2)])
    upper.write(b"dirty")
    (lab.dir / "conf").write_text(lab.run("--detail", "--scan").stdout)
    assert "closed" not in lab.run("--stop", "--scan").stderr
    lab.run("--assemble", "--scan", "--config=conf")
    assert (upper.get("degraded"), upper.read(5)) == ("0", b"dirty")
    lab.run("--stop", "--scan")


def test_foreground_tells_systemd_and_stops_on_sigterm(lab):
    members, journal = lab.disks(3), lab.disk("j.img", 32 * MIB)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.dir / "notify"))
        manager.settimeout(TIMEOUT)
        server = lab.spawn(
            *["nbdraid", "-C", "md0", "-l5", "-n3", "--write-journal", journal, *members, "--foreground"],
            *["--set", "journal_mode=write-back", "--set", "stripe_cache_size=17", "--set", "dirty_limit=8M"],
            env={**lab.env, "NOTIFY_SOCKET": str(lab.dir / "notify")},
            stderr=subprocess.PIPE,
            text=True,
        )
        assert manager.recv(100) == b"READY=1"
        array = Array(lab, "md0")
        assert array.pid == server.pid
        array.write(b"dirty", flush=False)
        server.send_signal(signal.SIGTERM)
        assert manager.recv(100) == b"STOPPING=1"
    assert "warning: dirty_limit is above what the stripe cache holds" in server.communicate(timeout=TIMEOUT)[1]
    assert server.returncode == 0
    assert superblock.read_at(members[0], superblock.data_start(members[0]), 5) == b"dirty"


def test_assembly_works_at_once_after_sigkill(lab):
    array = lab.create()
    for seed in range(5):
        data = random_bytes(100 * KIB, seed)
        array.write(data, flush=False)
        os.kill(array.pid, signal.SIGKILL)
        assert lab.assemble(*array.devices).read(len(data)) == data
    with open("/proc/self/mounts", encoding="utf-8") as mounts:
        assert sum(f" {array.dir}/md " in line for line in mounts) <= 1


@pytest.mark.parametrize("when", ["before", "during"])
def test_stop_clears_away_what_a_killed_server_left(lab, when):
    array = lab.create()
    if when == "before":
        array.kill()
    else:
        os.kill(array.pid, signal.SIGSTOP)
    stop = lab.spawn("nbdraid", "--stop", "md0", stderr=subprocess.PIPE, text=True)
    if when == "during":
        wait_for(lambda: Path("/proc/net/unix").read_text().count(f"{array.dir}/ctl.sock") > 1)
        array.kill()
    assert "had died" in stop.communicate(timeout=TIMEOUT)[1]
    assert stop.returncode == 1
    assert list(lab.run_dir.iterdir()) == []


def test_unclean_start_with_no_journal_resyncs(lab):
    array = lab.create(journal=False)
    data = array.fill()
    with array.connect() as client:
        client.pwrite(data[:512], 0)
        array.kill()
    for member in array.members:
        superblock.edit(member, resync_offset=0)
    superblock.write_at(array.members[3], superblock.data_start(array.members[3]), b"torn parity")
    array = lab.assemble(*array.members)
    wait_for(lambda: array.get("last_sync_action") == "resync")
    assert array.mismatches() == 0
    assert array.read() == data


def test_mode_and_cache_size_change_under_load(lab):
    array = lab.create()
    load = lab.spawn(
        *["fio", "--name=load", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randwrite", "--size=16m", "--loops=3"],
        *["--bsrange=512-128k", "--iodepth=32", "--verify=crc32c", "--verify_fatal=1"],
        stdout=subprocess.DEVNULL,
    )
    turn = 0
    while load.poll() is None or turn < 4:
        array.set("journal_mode", MODES[turn % 2])
        array.set("stripe_cache_size", [17, 2048, 64][turn % 3])
        turn += 1
    assert load.returncode == 0
    assert array.mismatches() == 0
