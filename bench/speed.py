"""nbdraid beside servers with no RAID, and beside the bare disk."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import fio
from comparison import Comparison, Contender, Goal
from fio import MIB, Sample
from servers import Rig

_VOLUME_BYTES = 768 * MIB
_JOURNAL_BYTES = 256 * MIB
_DATA_OFFSET_MIB = 1

_RANDOM_READ = "--rw=randread --bs=4k --iodepth=32"
_SEQUENTIAL_READ = "--rw=read --bs=1m --iodepth=8"
_READS = {
    "4k-d32": ("4 KiB random read, depth 32", _RANDOM_READ),
    "4k-d1": ("4 KiB random read, depth 1", "--rw=randread --bs=4k"),
    "1m": ("1 MiB sequential read, depth 8", _SEQUENTIAL_READ),
}
_SEQUENTIAL_WRITE = "--rw=write --bs=1m --iodepth=8"
# Once for each journal's worth, which is the least that any log can flush.
_RARE_FLUSHES = f"--fdatasync={_JOURNAL_BYTES // MIB}"
_FLUSHED_WRITE = "--rw=write --bs=4k --fsync=1"
_RANDOM_WRITE = "--rw=randwrite --bs=4k --iodepth=32"
_MANY_JOBS = "--bs=32k --numjobs=128"
_WRITE_THROUGH = "--set=journal_mode=write-through"
_WRITE_BACK = "--set=journal_mode=write-back"


@dataclass(frozen=True)
class _Shape:
    level: int
    slots: int
    missing: int = 0

    @property
    def data_disks(self) -> int:
        return self.slots - (2 if self.level == 6 else 1)


_RAID5 = _Shape(5, 4)
_RAID6 = _Shape(6, 8)


def _load_page_cache(paths: list[Path]) -> None:
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_SEQUENTIAL)
            while file.read(MIB):
                pass


class _Field:
    """Makes the contenders, and their files when a row first needs them."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._arrays: dict[_Shape, list[Path]] = {}

    @functools.cached_property
    def _plain(self) -> Path:
        return self._rig.written_file(_VOLUME_BYTES)

    def _devices(self, shape: _Shape) -> list[Path]:
        """Returns the members of a stopped, full array, and then its journal."""
        if shape not in self._arrays:
            size = _VOLUME_BYTES // shape.data_disks + _DATA_OFFSET_MIB * MIB
            count = shape.slots - shape.missing
            members = [self._rig.written_file(size) for _ in range(count)]
            journal = self._rig.written_file(_JOURNAL_BYTES)
            slots: list[Path | str] = [*members]
            slots[1:1] = ["missing"] * shape.missing
            offset = f"--data-offset={_DATA_OFFSET_MIB}M"
            with self._rig.create(shape.level, slots, journal, offset) as array:
                array.measure(_SEQUENTIAL_WRITE)
            self._arrays[shape] = [*members, journal]
        return self._arrays[shape]

    def ours(self, shape: _Shape, job: str, *options: str) -> Callable[[], Sample]:
        def run() -> Sample:
            devices = self._devices(shape)
            if "--buffered" in options:
                _load_page_cache(devices[:-1])
            with self._rig.assemble(*devices, *options) as array:
                return array.measure(f"{job} {self._rig.timed}")

        return run

    def buffered_peers(self, job: str) -> list[Contender]:
        def nbdkit() -> Sample:
            _load_page_cache([self._plain])
            with self._rig.nbdkit(self._plain) as server:
                return server.measure(f"{job} {self._rig.timed}")

        def qemu() -> Sample:
            _load_page_cache([self._plain])
            return self._qemu(job)

        return [Contender("nbdkit", nbdkit), Contender("qemu-nbd", qemu)]

    def direct_peer(self, job: str) -> list[Contender]:
        return [Contender("qemu-nbd", lambda: self._qemu(job, "--cache=none"))]

    def _qemu(self, job: str, *options: str) -> Sample:
        with self._rig.qemu_nbd("--format=raw", *options, self._plain) as server:
            return server.measure(f"{job} {self._rig.timed}")

    def disk_limit(self, shape: _Shape, flushed: bool = False) -> list[Contender]:
        # Each byte goes to the log and to the members, with its parity.
        factor = 2 * shape.slots / shape.data_disks
        job = f"{_SEQUENTIAL_WRITE} {_RARE_FLUSHES if flushed else ''}"

        def run() -> Sample:
            bare = fio.on_file(self._plain, f"{job} {self._rig.timed}")
            return Sample(bare.mib_per_second / factor)

        disk = "flushed disk" if flushed else "disk"
        return [Contender(f"{disk} ÷ {factor:.2f}", run)]


def _reads(field: _Field) -> Iterator[Comparison]:
    for name, (title, job) in _READS.items():
        yield Comparison(
            f"buffered-read-{name}",
            f"{title}, buffered",
            field.ours(_RAID5, job, "--buffered"),
            field.buffered_peers(job),
            Goal(1.0, 1.5),
        )
    for name, (title, job) in _READS.items():
        yield Comparison(
            f"direct-read-{name}",
            f"{title}, direct",
            field.ours(_RAID5, job),
            field.direct_peer(job),
            Goal(1.0, 1.5),
        )
    for name, label, shape in (
        ("degraded-read", "degraded", _Shape(5, 4, missing=1)),
        ("raid6-degraded-read", "RAID 6 less two", _Shape(6, 8, missing=2)),
    ):
        whole = field.ours(dataclasses.replace(shape, missing=0), _SEQUENTIAL_READ)
        yield Comparison(
            name,
            f"1 MiB sequential read, {label}",
            field.ours(shape, _SEQUENTIAL_READ),
            [Contender("whole array", whole)],
            Goal(0.7, 0.9) if shape.level == 5 else None,
        )


def _writes(field: _Field) -> Iterator[Comparison]:
    for name, label, shape, mode in (
        ("write-1m", "write-through", _RAID5, _WRITE_THROUGH),
        ("write-1m-back", "write-back", _RAID5, _WRITE_BACK),
        ("raid6-write-1m", "RAID 6", _RAID6, _WRITE_THROUGH),
        ("degraded-write-1m", "degraded", _Shape(5, 4, missing=1), _WRITE_THROUGH),
    ):
        yield Comparison(
            name,
            f"1 MiB sequential write, {label}",
            field.ours(shape, _SEQUENTIAL_WRITE, mode),
            field.disk_limit(shape),
            Goal(0.7, 0.9) if shape == _RAID5 else None,
        )
    yield Comparison(
        "write-4k-flush",
        "4 KiB write and flush, write-back",
        field.ours(_RAID5, _FLUSHED_WRITE, _WRITE_BACK),
        field.direct_peer(_FLUSHED_WRITE),
        Goal(0.8, 1.0),
    )


def _without_goals(field: _Field) -> Iterator[Comparison]:
    for name, label, mode in (
        ("write-1m-durable", "write-through", _WRITE_THROUGH),
        ("write-1m-back-durable", "write-back", _WRITE_BACK),
    ):
        yield Comparison(
            name,
            f"1 MiB sequential write, {label}",
            field.ours(_RAID5, _SEQUENTIAL_WRITE, mode),
            field.disk_limit(_RAID5, flushed=True),
        )
    for name, title, shape, job in (
        ("raid6-read-4k", "4 KiB random read, RAID 6", _RAID6, _RANDOM_READ),
        ("raid6-read-1m", "1 MiB sequential read, RAID 6", _RAID6, _SEQUENTIAL_READ),
        ("write-4k-random", "4 KiB random write, depth 32", _RAID5, _RANDOM_WRITE),
        ("jobs-read", "128 jobs reading 32 KiB", _RAID5, f"--rw=randread {_MANY_JOBS}"),
        (
            "jobs-write",
            "128 jobs writing 32 KiB",
            _RAID5,
            f"--rw=randwrite {_MANY_JOBS}",
        ),
    ):
        yield Comparison(name, title, field.ours(shape, job), field.direct_peer(job))


def comparisons(rig: Rig) -> list[Comparison]:
    field = _Field(rig)
    return [*_reads(field), *_writes(field), *_without_goals(field)]
