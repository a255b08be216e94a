"""--restart, of arrays that are not attached."""

import os
import shutil
import signal
from pathlib import Path

from harness import AWKWARD, BIN, MIB, Array, digests, free_port, random_bytes, wait_for

DATA = random_bytes(MIB)


def restart(array, program=BIN / "nbdraid"):
    old = array.pid
    array.lab.tool(program, "--restart", array.name)
    assert array.pid != old


def test_settings_and_devices_are_those_of_the_moment(lab):
    port = free_port()
    array = lab.create("--set=high_watermark=70", f"--listen={port}", level=6, members=5)
    array.set("journal_mode", "write-back")
    array.set("sync_max", "2048")
    array.set("sync_action", "frozen")
    array.write(DATA)
    array.manage("--fail", array.members[0], "--remove", array.members[0], "--fail", array.members[1])
    array.manage("--add", lab.disk(AWKWARD + "\n.img"), "--add-cache", lab.disk("ssd.img", 64 * MIB))
    array.set("cache/readahead", "1M")
    names = ["journal_mode", "high_watermark", "sync_max", "sync_action", "degraded", "cache/device", "cache/readahead"]

    def state():
        working = {device["path"] for device in array.detail()["devices"]} - {str(array.members[1])}
        return working, [array.get(name) for name in names]

    before = state()
    for _ in range(2):
        restart(array)
        assert state() == before
    assert array.read(MIB) == DATA
    lab.tool("nbdinfo", f"nbd://127.0.0.1:{port}")
    assert (array.dir / "log").read_text().count("restarting") == 2

    lab.run("--readonly", "md0")
    restart(array)
    assert array.get("array_state") == "readonly"
    lab.run("--readwrite", "md0")
    restart(array)
    array.write(DATA)
    array.stop()
    assert not array.dir.exists()


def test_a_killed_array_stays_dead_after_a_restart_too(lab):
    array = lab.create()
    restart(array)
    keeper = Path("/proc", Path(f"/proc/{array.pid}/stat").read_text().split()[3])
    assert (keeper / "comm").read_text() == "nbdraid-keeper\n"
    array.kill()
    wait_for(lambda: lab.tool("grep", "-q", "^State:.[^Z]", keeper / "status", status=None).returncode != 0)
    assert "is not running" in lab.run("--detail", "md0", status=1).stderr
    lab.assemble(*array.devices)


def test_a_volume_and_a_trial(lab):
    lab.run("--build", "vol", lab.disk("volume.img"))
    volume = Array(lab, "vol")
    volume.manage("--add-journal", lab.disk("journal.img", 32 * MIB))
    volume.set("journal_mode", "write-back")
    volume.write(DATA)
    restart(volume)
    assert volume.read(MIB) == DATA
    assert "[write-back]" in volume.get("journal_mode")

    trial = lab.create("--readonly", journal=False)
    before = trial.get("uuid"), digests(trial.members)
    restart(trial)
    assert (trial.get("uuid"), digests(trial.members)) == before


def test_the_process_in_the_foreground_stays(lab):
    array = lab.create()
    array.stop()
    process = lab.spawn(BIN / "nbdraid", "--assemble", "md0", "--foreground", *array.devices)
    wait_for(array.socket.exists)
    for _ in range(2):
        restart(array)
        assert process.poll() is None
    process.send_signal(signal.SIGTERM)
    assert process.wait() == 0
    assert not array.dir.exists()


def test_the_new_program_takes_over_unless_it_cannot(lab):
    array = lab.create()
    old = array.pid
    new = lab.dir / "new"
    new.mkdir()
    shutil.copy(BIN / "nbdraid", new)
    shutil.copy("/bin/false", new / "nbdraidd")
    assert "does not run" in lab.tool(new / "nbdraid", "--restart", "md0", status=1).stderr
    with array.connect():
        assert "has NBD clients" in lab.run("--restart", "--scan", status=1).stderr
    away = array.members[0].rename(lab.dir / "away")
    assert "could not open" in lab.run("--restart", "md0", status=1).stderr
    away.rename(array.members[0])
    assert array.pid == old

    shutil.copy(BIN / "nbdraidd", new)
    restart(array, new / "nbdraid")
    assert os.readlink(f"/proc/{array.pid}/exe") == str(new / "nbdraidd")


def test_an_array_that_only_force_would_start(lab):
    array = lab.create(journal=False)
    array.write(DATA)
    array.kill()
    lab.assemble("--set=sync_action=frozen", *array.members)
    array.manage("--fail", array.members[0])
    old = array.pid
    assert "without --force" in lab.run("--restart", "md0", status=1).stderr
    assert (array.pid, array.get("degraded")) == (old, "1")


def test_a_read_only_rescue(lab):
    array = lab.create()
    array.write(DATA)
    array.stop()
    lab.assemble("--readonly", "--force", *array.members)
    restart(array)
    assert array.read(MIB) == DATA
