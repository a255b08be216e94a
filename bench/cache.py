"""The read cache: its speed, its memory, and its hit ratio beside bcache's."""

import contextlib
import functools
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import fio
from cache_workloads import CACHE_BYTES, VOLUME_BYTES, WORKLOADS, write_log
from comparison import Comparison, Contender, Goal
from fio import GIB, MIB, Sample
from report import number, table
from servers import Array, Rig

_IOPS = 200
_HOT_SET = "--size=64m"
_POLICIES = ("s3fifo", "lru", "fifo", "random")
_NEVER_CONGESTED = (
    "--set=cache/congested_read_threshold_us=0",
    "--set=cache/congested_write_threshold_us=0",
)


@contextlib.contextmanager
def _written_files(rig: Rig, *sizes: int) -> Iterator[list[Path]]:
    """A read of a hole would be neither throttled nor real."""
    paths = [rig.written_file(size) for size in sizes]
    try:
        yield paths
    finally:
        for path in paths:
            path.unlink()


@contextlib.contextmanager
def _slow_array(rig: Rig, cached: bool) -> Iterator[Array]:
    with (
        _written_files(rig, CACHE_BYTES, *[32 * MIB] * 5) as (cache, journal, *files),
        rig.slow_disks(files, _IOPS) as members,
        rig.create(5, members, journal) as array,
    ):
        if cached:
            rig.nbdraid("md0", "--add-cache", cache)
        yield array


def _hits(rig: Rig, job: str) -> Sample:
    with _slow_array(rig, cached=True) as array:
        array.set("cache/sequential_cutoff=0")
        array.measure(f"--rw=read --bs=1m --iodepth=4 {_HOT_SET}")
        array.set("cache/sequential_cutoff=4M")
        return array.measure(f"{job} {_HOT_SET} {rig.timed}")


def _bare_cache_device(rig: Rig, job: str) -> Sample:
    with _written_files(rig, CACHE_BYTES) as (device,), rig.build(device) as volume:
        return volume.measure(f"{job} {_HOT_SET} {rig.timed}")


def _misses(rig: Rig, job: str, cached: bool) -> Sample:
    with _slow_array(rig, cached) as array:
        return array.measure(f"{job} {rig.timed}")


def comparisons(rig: Rig) -> list[Comparison]:
    def rows(depth: int) -> list[Comparison]:
        job = f"--rw=randread --bs=4k --iodepth={depth}"
        bare = functools.partial(_bare_cache_device, rig, job)
        return [
            Comparison(
                f"cache-hit-{depth}",
                f"4 KiB hits, depth {depth}",
                functools.partial(_hits, rig, job),
                [Contender("its device as a plain volume", bare)],
                Goal(0.8, 0.8),
            ),
            Comparison(
                f"cache-miss-{depth}",
                f"4 KiB misses, depth {depth}",
                functools.partial(_misses, rig, job, True),
                [Contender("no cache", functools.partial(_misses, rig, job, False))],
                Goal(0.91, 0.91),
            ),
        ]

    return [*rows(1), *rows(32)]


@contextlib.contextmanager
def _cached_volume(rig: Rig, policy: str) -> Iterator[Array]:
    choice = f"--set=cache/cache_replacement_policy={policy}"
    with (
        rig.sparse_files(VOLUME_BYTES, CACHE_BYTES) as (volume, cache),
        rig.build(volume, choice, *_NEVER_CONGESTED) as served,
    ):
        # bcache needs more than 512 buckets, and gets this size too.
        rig.nbdraid("md0", "--add-cache", cache, "--bucket=128K")
        yield served


def _hit_percent(volume: Array) -> float:
    hits = int(volume.get("cache/stats_total/cache_hits"))
    return 100 * hits / (hits + int(volume.get("cache/stats_total/cache_misses")))


def _mib(size: str) -> float:
    return float(size[:-1]) * 1024.0 ** ("kMGT".index(size[-1]) - 1)


def scans(rig: Rig) -> str:
    hot = f"--rw=randread --bs=16k --iodepth=8 {_HOT_SET}"

    def kept(policy: str, order: str) -> str:
        with _cached_volume(rig, policy) as volume:
            volume.measure(f"{hot} --loops=2")
            volume.measure(f"--rw={order} --bs=128k --iodepth=8")
            volume.set("cache/clear_stats=1")
            volume.measure(hot)
            return f"{_hit_percent(volume):.1f}%"

    return table(
        ["hot set still cached after a full scan", *_POLICIES],
        (
            [title, *(kept(policy, order) for policy in _POLICIES)]
            for title, order in (("in order", "read"), ("in no order", "randread"))
        ),
    )


def memory(rig: Rig) -> str:
    def percent(cache_gib: int, volume_gib: int) -> str:
        with (
            rig.sparse_files(volume_gib * GIB, cache_gib * GIB) as (volume, cache),
            rig.build(volume) as served,
        ):
            job = "--rw=randread --bs=64k --iodepth=32 --io_size=128m --norandommap"
            served.measure(job)
            before = served.peak_memory_mib()
            rig.nbdraid("md0", "--add-cache", cache)
            served.measure(job)
            grown = (served.peak_memory_mib() - before) * MIB
            return f"{100 * grown / (cache_gib * GIB):.3f}%"

    return table(
        ["cache", "volume", "growth of the server, of the cache's size"],
        (
            [f"{cache:,} GiB", f"{volume:,} GiB", percent(cache, volume)]
            for cache, volume in ((32, 500), (256, 16_000))
        ),
    )


def _replay(rig: Rig, policy: str, log: Path) -> tuple[float, float]:
    with _cached_volume(rig, policy) as volume:
        fio.on_nbd(volume.uri, f"--read_iolog={log} --replay_no_stall=1")
        written = (volume.get(f"cache/{name}") for name in ("written", "metadata_written"))
        return _hit_percent(volume), sum(map(_mib, written))


def _replay_on_bcache(rig: Rig, logs: list[Path]) -> list[tuple[float, float]]:
    bench = Path(__file__).resolve().parent
    with rig.sparse_files(VOLUME_BYTES + MIB, CACHE_BYTES) as (volume, cache):
        guest = [bench.parent / "scripts/linux-guest", "--disk", volume, "--disk", cache]
        command = [*guest, bench / "cache-bcache", *logs]
        output = subprocess.check_output(list(map(str, command)), text=True)
    results = (map(int, line.split()) for line in output.splitlines())
    return [
        (100 * hits / (hits + misses), written / MIB)
        for hits, misses, written in results
    ]


def hit_ratios(rig: Rig) -> str:
    with tempfile.TemporaryDirectory() as folder:
        logs = [Path(folder, workload) for workload in WORKLOADS]
        for log in logs:
            write_log(log.name, log)
        columns = [[_replay(rig, policy, log) for log in logs] for policy in _POLICIES]
        columns.append(_replay_on_bcache(rig, logs))
    return table(
        ["hits, and MiB written to the SSD", *_POLICIES, "bcache"],
        (
            [workload, *(f"{hits:.1f}%, {number(mib)}" for hits, mib in results)]
            for workload, *results in zip(WORKLOADS, *columns, strict=True)
        ),
    )


CHECKS: dict[str, Callable[[Rig], str]] = {
    "cache-scans": scans,
    "cache-memory": memory,
    "cache-hit-ratios": hit_ratios,
}
