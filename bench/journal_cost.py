"""What the journal costs: an array beside the same one with no journal."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from comparison import Comparison, Contender, Goal
from fio import MIB, Sample
from servers import Array, Rig

_MEMBER_BYTES = 513 * MIB
_JOURNAL_BYTES = 256 * MIB
_STREAM = "--rw=write --bs=1m --iodepth=8"
_SMALL_STREAM = "--rw=write --bs=128k --iodepth=16"
_RANDOM_4K = "--rw=randwrite --bs=4k --iodepth=32"
_RANDOM_32K = "--rw=randwrite --bs=32k --iodepth=64"


@dataclass(frozen=True)
class _Setup:
    job: str
    free: bool = False  # One pass over a new array. Otherwise a timed run over data.
    mode: str = "write-through"
    chunk_kib: int = 64
    bypass: str = "free"
    journal_in_memory: bool = False


@contextlib.contextmanager
def _journal(rig: Rig, setup: _Setup) -> Iterator[Path]:
    if not setup.journal_in_memory:
        yield rig.disks(_JOURNAL_BYTES)[0]
        return
    with tempfile.NamedTemporaryFile(dir="/dev/shm", prefix="bench-") as file:
        file.write(bytes(_JOURNAL_BYTES))
        file.flush()
        yield Path(file.name)


@contextlib.contextmanager
def _array(rig: Rig, setup: _Setup, journal: Path | None) -> Iterator[Array]:
    members = rig.disks(*[_MEMBER_BYTES] * 4)
    rig.nbdraid("--zero-superblock", *members, check=False)
    with rig.create(
        5, members, journal, chunk_kib=setup.chunk_kib, in_use=not setup.free
    ) as array:
        rig.nbdraid("--wait", "md0", check=False)
        if journal:
            array.set(f"journal_mode={setup.mode}")
            array.set(f"stream_bypass={setup.bypass}")
        yield array


def _run(rig: Rig, setup: _Setup, journalled: bool) -> Callable[[], Sample]:
    def run() -> Sample:
        with (
            _journal(rig, setup) as journal,
            _array(rig, setup, journal if journalled else None) as array,
        ):
            length = "" if setup.free else rig.timed
            return array.measure(f"{setup.job} {length} --end_fsync=1")

    return run


def comparisons(rig: Rig) -> list[Comparison]:
    def row(name: str, title: str, setup: _Setup, goal: Goal | None) -> Comparison:
        peer = Contender("no journal", _run(rig, setup, journalled=False))
        ours = _run(rig, setup, journalled=True)
        return Comparison(f"journal-{name}", title, ours, [peer], goal)

    def plain_file() -> Sample:
        (file,) = rig.disks(3 * (_MEMBER_BYTES - MIB))
        with rig.qemu_nbd("--format=raw", "--cache=none", file) as server:
            return server.measure(f"{_STREAM} --end_fsync=1")

    stream, small = _Setup(_STREAM, free=True), _Setup(_SMALL_STREAM, free=True)
    over, random = _Setup(_STREAM), _Setup(_RANDOM_4K)
    back = "write-back"
    rows = [
        ("free", "1 MiB in order, into free space", stream, Goal(0.85, 0.95)),
        (
            "free-back",
            "1 MiB in order, into free space, write-back",
            replace(stream, mode=back),
            Goal(0.85, 0.95),
        ),
        ("free-128k", "128 KiB in order, into free space", small, Goal(0.75, 0.9)),
        (
            "free-512k",
            "128 KiB in order, into free space, 512 KiB chunks",
            replace(small, chunk_kib=512),
            None,
        ),
        ("over", "1 MiB in order, over data", over, Goal(0.45, 0.5)),
        (
            "over-apart",
            "1 MiB over data, journal in memory",
            replace(over, journal_in_memory=True),
            Goal(0.85, 0.85),
        ),
        (
            "always",
            "1 MiB over data, stream_bypass=always",
            replace(over, bypass="always"),
            None,
        ),
        ("4k", "4 KiB random, depth 32", random, Goal(0.55, 0.7)),
        (
            "4k-back",
            "4 KiB random, depth 32, write-back",
            replace(random, mode=back),
            Goal(1.0, 1.5),
        ),
        ("32k", "32 KiB random, depth 64", _Setup(_RANDOM_32K), Goal(0.6, 0.67)),
    ]
    return [
        *(row(*each) for each in rows),
        Comparison(
            "journal-free-qemu",
            "1 MiB in order, into free space",
            _run(rig, stream, journalled=True),
            [Contender("qemu-nbd", plain_file)],
            Goal(1.0, 1.0),
        ),
    ]
