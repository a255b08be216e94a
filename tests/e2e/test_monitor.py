"""--monitor."""

import contextlib
import os
import re
import select
import signal
import socket
import subprocess
import syslog

import pytest
import superblock
from harness import AWKWARD, MIB, TIMEOUT, wait_for


class Program:
    """One that records its arguments."""

    def __init__(self, lab):
        self.path, self._record = lab.dir / "on event", lab.dir / "events"
        self.path.write_text(f'#!/bin/sh\nprintf "%s|%s|%s\\n" "$1" "$2" "$3" >> {self._record}\n')
        self.path.chmod(0o755)
        self._record.touch()
        self._seen = []

    def expect(self, *events):
        self._seen.extend(events)
        wait_for(lambda: len(self._record.read_text().splitlines()) >= len(self._seen))
        assert self._record.read_text().splitlines() == self._seen


@pytest.fixture
def program(lab):
    return Program(lab)


@contextlib.contextmanager
def terminated_afterwards(pid):
    process = os.pidfd_open(pid)
    try:
        yield
    finally:
        signal.pidfd_send_signal(process, signal.SIGTERM)
        assert select.select([process], [], [], TIMEOUT)[0]
        os.close(process)


def test_it_runs_the_program_on_each_event(lab, program):
    array = lab.create("--size=8M", "--set=sync_max=0", members=[lab.disk(AWKWARD), *lab.disks(2)])
    lab.spawn("nbdraid", "--monitor", "--scan", "--test", f"--program={program.path}", stdout=subprocess.DEVNULL)
    program.expect("TestMessage|/dev/md0|")
    array.manage("--fail", AWKWARD)
    program.expect(f"Fail|/dev/md0|{lab.dir / AWKWARD}")
    assert "DegradedArray on /dev/md0" in lab.run("-F", "-1", "md0").stdout
    array.manage("--add", lab.disk("new.img"))
    program.expect("RebuildStarted|/dev/md0|")
    array.set("sync_max", 4096)
    program.expect("Rebuild25|/dev/md0|")
    array.set("sync_max", "max")
    program.expect("RebuildFinished|/dev/md0|", f"SpareActive|/dev/md0|{lab.dir}/new.img")
    superblock.write_at(array.members[1], superblock.data_start(array.members[1]), b"bit rot")
    assert array.mismatches() == 8
    program.expect("RebuildStarted|/dev/md0|", "RebuildFinished|/dev/md0| mismatches found: 8 (on raid level 5)")
    array.manage("--fail", array.journal)
    program.expect(f"Fail|/dev/md0|{array.journal}")
    array.kill()
    program.expect("DeviceDisappeared|/dev/md0|")
    lab.create(name="home")
    program.expect("NewArray|/dev/md/home|")
    assert not (lab.dir / "x").exists()


def test_in_the_background_it_prints_only_its_id_and_misses_nothing(lab, program):
    array = lab.create(members=["missing", *lab.disks(3)], level=6)
    reader, writer = os.pipe()
    result = lab.run("--monitor", "--daemonise", "--program=./on event", "md0", pass_fds=[writer])
    os.close(writer)
    pid = int(result.stdout.splitlines()[-1])
    with terminated_afterwards(pid), open(reader, "rb") as inherited:
        assert result.stdout == f"{pid}\n"
        array.manage("--fail", "d0.img")
        program.expect("DegradedArray|/dev/md0|", f"Fail|/dev/md0|{lab.dir}/d0.img")
        assert os.getsid(pid) == pid
        assert select.select([inherited], [], [], TIMEOUT)[0]


def test_the_pid_file_lasts_as_long_as_it_does(lab):
    pid_file = lab.dir / "monitor.pid"
    command = ["--monitor", "--scan", f"--pid-file={pid_file}"]
    assert lab.run(*command, "--daemonise").stdout == ""
    with terminated_afterwards(int(pid_file.read_text())):
        pass
    assert not pid_file.exists()

    monitor = lab.spawn("nbdraid", *command)
    wait_for(lambda: pid_file.exists() and pid_file.read_text() == f"{monitor.pid}\n")
    monitor.terminate()
    assert monitor.wait(TIMEOUT) == -signal.SIGTERM
    assert not pid_file.exists()
    assert "absent/pid" in lab.run("--monitor", "--scan", "--daemonise", "--pid-file=absent/pid", status=1).stderr


def test_events_go_to_syslog_by_their_gravity(lab):
    if lab.tool("unshare", "--mount", "true", status=None).returncode != 0:
        pytest.skip("needs a mount namespace")
    array = lab.create("--set=sync_max=0")
    (lab.dir / "dev").mkdir()
    (lab.dir / "dev/null").touch()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as log:
        log.bind(str(lab.dir / "dev/log"))
        log.settimeout(TIMEOUT)
        # The monitor gets a /dev of its own, with this socket in it.
        script = "mount --bind /dev/null dev/null && mount --rbind dev /dev && exec nbdraid -F -f --syslog --test md0"
        pid = int(lab.tool("unshare", "--mount", "sh", "-c", script).stdout)

        def expect(priority, text):
            pattern = rf"<{syslog.LOG_DAEMON | priority}>.* nbdraid\[{pid}\]: {re.escape(text)}"
            assert re.fullmatch(pattern, log.recv(4096).decode())

        with terminated_afterwards(pid):
            expect(syslog.LOG_INFO, "TestMessage on /dev/md0")
            array.manage("--fail", "d0.img")
            expect(syslog.LOG_CRIT, f"Fail on /dev/md0 {lab.dir}/d0.img")
            array.manage("--add", lab.disk("new.img"))
            expect(syslog.LOG_WARNING, "RebuildStarted on /dev/md0")


def test_a_cache_that_fails_is_reported_once_and_degrades_nothing(lab, program):
    array, ssd = lab.create("--set=cache/io_error_limit=1"), lab.flaky_disk("ssd")
    array.manage("--add-cache", ssd)
    lab.spawn("nbdraid", "--monitor", "--test", f"--program={program.path}", "md0", stdout=subprocess.DEVNULL)
    program.expect("TestMessage|/dev/md0|")
    ssd.fail()
    array.read(MIB)
    program.expect(f"FailCache|/dev/md0|{ssd}")
    (line,) = lab.run("--monitor", "--oneshot", "md0").stdout.splitlines()
    assert line.endswith(f": FailCache on /dev/md0 {ssd}")
    array.manage("--fail", "d0.img")
    program.expect(f"Fail|/dev/md0|{lab.dir}/d0.img")
