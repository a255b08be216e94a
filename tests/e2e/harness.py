"""Drives the real programs, each test in a directory of its own."""

import contextlib
import hashlib
import json
import os
import random
import select
import signal
import socket
import subprocess
import tarfile
import time
from pathlib import Path

import nbd

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("NBDRAID_BIN", ROOT / "bazel-bin")).resolve()
MD_IMAGES = ROOT / "testdata" / "md-images"
KIB = 1024
MIB = 1024 * KIB
TIMEOUT = 120
AWKWARD = "a'b\"$(touch x)`;\\, é"


def wait_for(condition, timeout=TIMEOUT):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def random_bytes(size, seed=1):
    return random.Random(seed).randbytes(size)


def digests(paths):
    return [hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in paths]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Array:
    """A served array or volume."""

    def __init__(self, lab, name, members=(), journal=None):
        self.lab = lab
        self.name = name
        self.members = list(members)
        self.journal = journal
        self.dir = lab.run_dir / name
        self.socket = self.dir / "nbd.sock"
        self.uri = f"nbd+unix:///{name}?socket={self.socket}"

    @property
    def devices(self):
        members = [member for member in self.members if member != "missing"]
        return members + ([self.journal] if self.journal else [])

    @property
    def pid(self):
        return int((self.dir / "pid").read_text())

    def get(self, attribute):
        return self.lab.run("--get", self.name, attribute).stdout.removesuffix("\n")

    def set(self, attribute, value, **options):
        return self.lab.run("--set", self.name, f"{attribute}={value}", **options)

    def manage(self, *arguments, **options):
        return self.lab.run(self.name, *arguments, **options)

    def detail(self):
        return json.loads(self.lab.run("--detail", "--json", self.name).stdout)

    def wait(self):
        """Returns once no resync, rebuild or scrub is running."""
        self.lab.run("--wait", self.name, status=(0, 1))

    def mismatches(self, action="check"):
        self.wait()
        self.set("sync_action", action)
        self.wait()
        return int(self.get("mismatch_cnt"))

    @contextlib.contextmanager
    def connect(self):
        client = nbd.NBD()
        client.connect_uri(self.uri)
        try:
            yield client
        finally:
            with contextlib.suppress(nbd.Error):
                client.shutdown()

    def write(self, data, offset=0, flush=True):
        with self.connect() as client:
            for start in range(0, len(data), 4 * MIB):
                client.pwrite(data[start : start + 4 * MIB], offset + start)
            if flush:
                client.flush()

    def read(self, size=None, offset=0):
        with self.connect() as client:
            end = client.get_size() if size is None else offset + size
            starts = range(offset, end, 4 * MIB)
            return b"".join(client.pread(min(4 * MIB, end - at), at) for at in starts)

    def fill(self, seed=1):
        """Writes seeded bytes over the whole array, and returns them."""
        with self.connect() as client:
            data = random_bytes(client.get_size(), seed)
        self.write(data)
        return data

    def stop(self):
        return self.lab.run("--stop", self.name)

    def kill(self, signal_number=signal.SIGKILL):
        """Signals the server, and waits until it has exited."""
        process = os.pidfd_open(self.pid)
        try:
            signal.pidfd_send_signal(process, signal_number)
            assert select.select([process], [], [], TIMEOUT)[0]
        finally:
            os.close(process)


class FlakyDisk:
    """A file behind nbdkit, whose reads or writes fail on demand."""

    def __init__(self, lab, name, size):
        self.path = lab.disk(f"{name}.img", size)
        self._triggers = {kind: lab.dir / f"{name}.{kind}" for kind in ("pread", "pwrite", "zero")}
        errors = []
        for kind, trigger in self._triggers.items():
            errors += [f"error-{kind}-rate=1", f"error-{kind}-file={trigger}"]
        self.uri, self.process = lab.nbdkit(name, "--filter=error", "file", self.path, *errors)

    def fail(self, reads=True, writes=True):
        for kind, trigger in self._triggers.items():
            if reads if kind == "pread" else writes:
                trigger.touch()
            else:
                trigger.unlink(missing_ok=True)

    def heal(self):
        self.fail(reads=False, writes=False)

    def __str__(self):
        return self.uri


class Lab:
    """A directory of disks and a run directory. Commands run in the former."""

    def __init__(self, directory):
        self.dir = directory
        self.run_dir = directory / "run"
        self.env = dict(os.environ, NBDRAID_RUN_DIR=str(self.run_dir), NBDRAID_STATE_DIR=str(directory / "state"))
        self.env["NBDRAID_ROOT_DIR"] = str(directory / "root")
        self.env["PATH"] = f"{BIN}:{os.environ['PATH']}:/usr/sbin:/sbin"
        self.env.pop("NOTIFY_SOCKET", None)
        for variable in ("ASAN_OPTIONS", "UBSAN_OPTIONS"):
            self.env[variable] = f"{self.env.get(variable, '')}:log_path={directory}/sanitizer"
        self._cleanup = contextlib.ExitStack()

    def tool(self, *command, status=0, **options):
        """Runs any program. `status` is the expected one, several, or None for any."""
        options = {"env": self.env, "cwd": self.dir, "timeout": TIMEOUT, **options}
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        result = subprocess.run(
            [str(word) for word in command],
            capture_output=True,
            text=True,
            errors="surrogateescape",
            check=False,
            **options,
        )
        if status is not None:
            expected = status if isinstance(status, tuple) else (status,)
            assert result.returncode in expected, f"{command}\n{result.stdout}{result.stderr}"
        return result

    def run(self, *arguments, **options):
        return self.tool(BIN / "nbdraid", *arguments, **options)

    def spawn(self, *command, **options):
        """Starts a program that is killed when the test ends."""
        options = {"env": self.env, "cwd": self.dir, "stdin": subprocess.DEVNULL, **options}
        process = self._cleanup.enter_context(subprocess.Popen([str(word) for word in command], **options))
        self._cleanup.callback(process.kill)
        return process

    def nbdkit(self, name, *arguments):
        """Returns the URI and the process of a new nbdkit."""
        path, ready = self.dir / f"{name}.sock", self.dir / f"{name}.pid"
        process = self.spawn("nbdkit", "-f", "-U", path, "-P", ready, *arguments, stderr=subprocess.DEVNULL)
        wait_for(lambda: ready.exists() or process.poll() is not None)
        assert process.poll() is None
        return f"nbd+unix:///?socket={path}", process

    def disk(self, name, size=16 * MIB):
        path = self.dir / name
        with open(path, "wb") as file:
            file.truncate(size)
        return path

    def disks(self, count, size=16 * MIB, prefix="d"):
        return [self.disk(f"{prefix}{index}.img", size) for index in range(count)]

    def flaky_disk(self, name, size=16 * MIB):
        return FlakyDisk(self, name, size)

    def loop_device(self, path, sector_size=512):
        """Needs root: mark the test with `needs_loop_devices`."""
        found = self.tool("losetup", "--find", "--show", f"--sector-size={sector_size}", path)
        device = Path(found.stdout.strip())
        self._cleanup.callback(self.tool, "losetup", "--detach", device)
        return device

    def md_image(self, name):
        """Unpacks an array that Linux made: its members, its journal or None, and expected.json."""
        with tarfile.open(MD_IMAGES / f"{name}.tar.xz") as archive:
            archive.extractall(self.dir)
        folder = self.dir / name
        journal = folder / "journal.img"
        expected = json.loads((folder / "expected.json").read_text())
        return sorted(folder.glob("disk*.img")), journal if journal.exists() else None, expected

    def create(self, *options, name="md0", level=5, members=4, journal=True, size=16 * MIB, clean=True):
        """`members` is a count or a list; `journal` is a device, True for a new one, or False."""
        if isinstance(members, int):
            members = self.disks(members, size, prefix="d" if name == "md0" else f"{name}-d")
        if journal is True:
            journal = self.disk("j.img" if name == "md0" else f"{name}-j.img", 32 * MIB)
        arguments = [f"--level={level}", f"--raid-devices={len(members)}", "--chunk=64"]
        arguments += ["--write-journal", journal] if journal else []
        arguments += ["--assume-clean"] if clean else []
        self.run("--create", name, *arguments, *members, *options)
        return Array(self, name, members, journal or None)

    def assemble(self, *arguments, name="md0"):
        self.run("--assemble", name, *arguments)
        return Array(self, name)

    def close(self):
        """Stops what still runs, and fails if a server crashed or a sanitizer spoke."""
        with self._cleanup:
            logs = "".join(log.read_text(errors="replace") for log in self.run_dir.glob("*/log"))
            print(logs)
            for directory in self.run_dir.glob("*/"):
                try:
                    self.run("--stop", directory.name, status=None)
                except subprocess.TimeoutExpired:
                    Array(self, directory.name).kill()
                    self.run("--stop", directory.name, status=None)
                    raise
        assert "Check failed" not in logs
        reports = "".join(report.read_text() for report in self.dir.glob("sanitizer.*"))
        assert not reports, reports
