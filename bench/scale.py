"""Memory, start-up and progress at the largest and smallest settings."""

import time
from collections.abc import Callable

import nbd
from fio import GIB, MIB
from report import number, table
from servers import Device, Rig, stripe_cache_mib

_SPARE_MEMORY_MIB = 128
_LOADS = {
    "32 MiB writes, depth 16": "--rw=write --bs=32m --iodepth=16",
    "4 KiB writes, depth 1,024": "--rw=randwrite --bs=4k --iodepth=1024",
    "32 MiB reads and writes, 8 clients": "--rw=randrw --bs=32m --iodepth=4 --numjobs=8",
}


def within(value: float, limit: float) -> str:
    verdict = "limit" if value <= limit else "**over the limit** of"
    return f"{number(value)} ({verdict} {number(limit)})"


def restart(rig: Rig, *devices: Device) -> tuple[float, float]:
    """Returns the seconds until a first read is answered, and the peak memory.

    The array is then killed again, so that its journal is still to be replayed.
    """
    start = time.monotonic()
    with rig.assemble(*devices) as array:
        client = nbd.NBD()
        client.connect_uri(array.uri)
        client.pread(4096, 0)
        figures = time.monotonic() - start, array.peak_memory_mib()
        array.kill()
        return figures


def large_arrays(rig: Rig) -> str:
    rows = []
    for member_gib in (800, 8000):
        with rig.sparse_files(100 * GIB, *[member_gib * GIB] * 12) as devices:
            journal, *members = devices
            with rig.create(
                6, members, journal, "--set=journal_mode=write-back"
            ) as array:
                array.measure("--rw=randwrite --bs=1m --io_size=256m --norandommap")
                array.kill()
            seconds, memory = restart(rig, *devices)
        limit = stripe_cache_mib(256, 12) + _SPARE_MEMORY_MIB
        rows.append(
            [f"12 × {member_gib:,} GiB", within(seconds, 5), within(memory, limit)]
        )
    header = [
        "RAID 6, 100 GiB journal",
        "seconds to serve after SIGKILL",
        "memory, MiB",
    ]
    return table(header, rows)


def extreme_loads(rig: Rig) -> str:
    def row(mode: str, cache_rows: int, journal_mib: int, load: str) -> list[str]:
        settings = [
            f"--set=journal_mode={mode}",
            f"--set=stripe_cache_size={cache_rows}",
        ]
        journal, *members = rig.disks(journal_mib * MIB, *[256 * MIB] * 4)
        with rig.create(5, members, journal, *settings) as array:
            rate = array.measure(f"{_LOADS[load]} {rig.timed}").mib_per_second
            limit = stripe_cache_mib(cache_rows, 4) + _SPARE_MEMORY_MIB
            memory = within(array.peak_memory_mib(), limit)
        return [f"{cache_rows:,}", str(journal_mib), mode, load, number(rate), memory]

    rows = [
        row(mode, 17, 16, load)
        for mode in ("write-through", "write-back")
        for load in _LOADS
    ]
    rows += [row("write-back", 32768, 1024, load) for load in _LOADS]
    return table(["rows", "journal, MiB", "mode", "load", "MiB/s", "memory, MiB"], rows)


CHECKS: dict[str, Callable[[Rig], str]] = {
    "large-arrays": large_arrays,
    "extreme-loads": extreme_loads,
}
