"""Starts nbdraid and its peers on files in one scratch folder."""

import contextlib
import dataclasses
import os
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import fio
from fio import GIB, MIB, Sample

Device = Path | str


@dataclass(frozen=True)
class Server:
    uri: str
    pid: int

    def measure(self, options: str) -> Sample:
        before, first_before = self._cpu_seconds(), self._first_thread_seconds()
        sample = fio.on_nbd(self.uri, options)
        cpu_seconds = self._cpu_seconds() - before
        first_seconds = self._first_thread_seconds() - first_before
        return dataclasses.replace(
            sample,
            first_thread_seconds_per_gib=first_seconds * GIB / sample.total_bytes,
            cpu_seconds_per_gib=cpu_seconds * GIB / sample.total_bytes,
            peak_memory_mib=self.peak_memory_mib(),
        )

    def peak_memory_mib(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def _first_thread_seconds(self) -> float:
        """In nbdraid, that thread runs the engine."""
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[0]) / 1e9

    def _cpu_seconds(self) -> float:
        """Of all threads, io_uring's workers included."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")")[-1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@dataclass(frozen=True)
class Array(Server):
    rig: "Rig"

    def get(self, attribute: str) -> str:
        return self.rig.nbdraid("--get", "md0", attribute).strip()

    def set(self, setting: str) -> None:
        self.rig.nbdraid("--set", "md0", setting)

    def kill(self) -> None:
        process = os.pidfd_open(self.pid)
        signal.pidfd_send_signal(process, signal.SIGKILL)
        select.select([process], [], [])
        os.close(process)


class Rig:
    """The programs under test, and the folder that holds their files."""

    def __init__(self, programs: Path, folder: Path, seconds: float) -> None:
        self._programs = programs
        self._folder = folder
        self._environment = {
            "NBDRAID_RUN_DIR": str(folder / "run"),
            "NBDRAID_STATE_DIR": str(folder / "state"),
        }
        self._disks: dict[tuple[int, int], Path] = {}
        self.timed = f"--time_based --runtime={round(seconds * 1000)}ms"

    def nbdraid(self, *arguments: Device, check: bool = True) -> str:
        result = subprocess.run(
            [self._programs / "nbdraid", *arguments],
            env=os.environ | self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if check and result.returncode != 0:
            raise SystemExit(f"nbdraid {arguments[0]} failed: {result.stderr}")
        return result.stdout

    def sparse_file(self, size: int) -> Path:
        descriptor, name = tempfile.mkstemp(dir=self._folder, suffix=".img")
        os.ftruncate(descriptor, size)
        os.close(descriptor)
        return Path(name)

    def written_file(self, size: int) -> Path:
        """Returns a file whose blocks exist, as a disk's do."""
        path = self.sparse_file(size)
        fio.on_file(path, "--rw=write --bs=1m --iodepth=4 --end_fsync=1")
        return path

    def disks(self, *sizes: int) -> list[Path]:
        """Returns written files, which earlier callers may have used."""
        keys = [(size, sizes[:index].count(size)) for index, size in enumerate(sizes)]
        for key in keys:
            if key not in self._disks:
                self._disks[key] = self.written_file(key[0])
        return [self._disks[key] for key in keys]

    @contextlib.contextmanager
    def sparse_files(self, *sizes: int) -> Iterator[list[Path]]:
        paths = [self.sparse_file(size) for size in sizes]
        try:
            yield paths
        finally:
            for path in paths:
                path.unlink()

    def create(
        self,
        level: int,
        members: Sequence[Device],
        journal: Path | None,
        *options: str,
        chunk_kib: int = 64,
        in_use: bool = True,
    ) -> contextlib.AbstractContextManager[Array]:
        shape = [f"--level={level}", f"--raid-devices={len(members)}"]
        shape += [f"--chunk={chunk_kib}", "--run"]
        shape += ["--assume-clean"] if in_use else []
        shape += [f"--write-journal={journal}"] if journal else []
        return self._array("--create", "md0", *shape, *members, *options)

    def assemble(self, *arguments: Device) -> contextlib.AbstractContextManager[Array]:
        return self._array("--assemble", "md0", "--run", *arguments)

    def build(self, *arguments: Device) -> contextlib.AbstractContextManager[Array]:
        return self._array("--build", "md0", *arguments)

    @contextlib.contextmanager
    def _array(self, *arguments: Device) -> Iterator[Array]:
        self.nbdraid(*arguments)
        run = self._folder / "run/md0"
        try:
            pid = int((run / "pid").read_text())
            yield Array(f"nbd+unix:///?socket={run}/nbd.sock", pid, self)
        finally:
            self.nbdraid("--stop", "md0", check=False)

    def nbdkit(self, path: Path) -> contextlib.AbstractContextManager[Server]:
        return self._peer("nbdkit", "--unix", "--pidfile", "--foreground", "file", path)

    def qemu_nbd(self, *arguments: Device) -> contextlib.AbstractContextManager[Server]:
        options = ["--persistent", "--shared=0"]
        return self._peer("qemu-nbd", "--socket", "--pid-file", *options, *arguments)

    @contextlib.contextmanager
    def slow_disks(self, paths: Sequence[Path], iops: int) -> Iterator[list[str]]:
        """Serves each file through the throttle that md-baseline's guest has."""
        limits = f"x-iops-total={iops},x-bps-total=150000000"
        with contextlib.ExitStack() as stack:
            servers = [
                self.qemu_nbd(
                    f"--object=throttle-group,id=slow,{limits}",
                    "--image-opts",
                    "driver=throttle,throttle-group=slow,file.driver=file,"
                    f"file.filename={path}",
                )
                for path in paths
            ]
            yield [stack.enter_context(server).uri for server in servers]

    @contextlib.contextmanager
    def _peer(
        self, program: str, socket_flag: str, pid_flag: str, *arguments: Device
    ) -> Iterator[Server]:
        with tempfile.TemporaryDirectory(dir=self._folder) as folder:
            socket, ready = Path(folder, "sock"), Path(folder, "pid")
            flags = [f"{socket_flag}={socket}", f"{pid_flag}={ready}"]
            with subprocess.Popen(
                [program, *flags, *arguments], stderr=subprocess.DEVNULL
            ) as process:
                try:
                    while not (ready.exists() and socket.exists()):
                        if process.poll() is not None:
                            raise SystemExit(f"{program} did not start")
                        time.sleep(0.01)
                    yield Server(f"nbd+unix:///?socket={socket}", process.pid)
                finally:
                    process.kill()


def stripe_cache_mib(rows: int, members: int) -> float:
    return rows * members * 4096 / MIB
