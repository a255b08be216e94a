"""Dirty data beyond memory: its cost, the restart with it, and its draining."""

import time
from collections.abc import Callable

import fio
from fio import GIB, MIB
from report import number, table
from scale import restart, within
from servers import Array, Rig

_RANDOM_WRITES = "--rw=randwrite --bs=4k --iodepth=32 --end_fsync=1"
_SLACK = 8 * MIB  # For a member's superblock and alignment.


def _holding(dirty_bytes: int) -> list[str]:
    """Returns the options that keep this much dirty until it is asked for."""
    settings = ["journal_mode=write-back", "stripe_cache_size=256"]
    settings += ["writeback_running=0", "high_watermark=100"]
    settings += [f"dirty_limit={dirty_bytes * 5 // 4}"]
    return [f"--set={setting}" for setting in settings]


def _make_dirty(array: Array, dirty_bytes: int, span: int) -> float:
    sample = array.measure(f"{_RANDOM_WRITES} --size={span} --io_size={dirty_bytes}")
    if int(array.get("dirty_data")) != dirty_bytes:
        raise SystemExit(
            f"{array.get('dirty_data')} bytes are dirty, not {dirty_bytes}"
        )
    return sample.seconds


def _restart_figures(rig: Rig, dirty_bytes: int) -> dict[str, str]:
    span = 2 * dirty_bytes
    with rig.sparse_files(4 * dirty_bytes, *[span // 3 + _SLACK] * 4) as devices:
        journal, *members = devices
        with rig.create(5, members, journal, *_holding(dirty_bytes)) as array:
            writing = _make_dirty(array, dirty_bytes, span)
            memory = array.peak_memory_mib()
            used = int(array.get("journal_used"))
            array.kill()
        plain = fio.on_file(
            journal, f"--rw=read --bs=1m --iodepth=4 --size={used}"
        ).seconds
        whole, whole_memory = restart(rig, *devices)
        degraded, degraded_memory = restart(rig, *devices[:-1])
    # 160 MiB for the first GiB, and 32 bytes for each page beyond it.
    memory_limit = 160 + max(0, dirty_bytes - GIB) / 4096 * 32 / MIB
    return {
        "seconds to write it": number(writing),
        "memory, MiB": within(memory, memory_limit),
        "log in use, MiB": number(used / MIB),
        "seconds to read that plainly": number(plain),
        "seconds to serve after SIGKILL": within(whole, 3 * plain + 1),
        "the same, degraded": within(degraded, 3 * plain + 1),
        "memory while starting, MiB": number(max(whole_memory, degraded_memory)),
    }


def _drain_figures(rig: Rig, times: int) -> dict[str, str]:
    dirty_bytes = times * 48 * MIB
    with (
        rig.sparse_files(8 * dirty_bytes, *[dirty_bytes // 3 + _SLACK] * 4) as (
            journal,
            *members,
        ),
        rig.create(5, members, journal, *_holding(dirty_bytes)) as array,
    ):
        _make_dirty(array, dirty_bytes, dirty_bytes)

        def requests(kind: str) -> int:
            return sum(int(array.get(f"dev-{path.name}/{kind}")) for path in members)

        before = {kind: requests(kind) for kind in ("reads", "writes", "flushes")}
        start = time.monotonic()
        array.set("flush=1")
        seconds = time.monotonic() - start
        made = {kind: requests(kind) - count for kind, count in before.items()}
        return {
            "member reads": within(made["reads"], 20 * times - 1),
            "member writes": within(made["writes"], 1200 * times - 1),
            "member flushes": number(made["flushes"]),
            "seconds": number(seconds),
            "memory, MiB": number(array.peak_memory_mib()),
        }


def _side_by_side(title: str, columns: dict[str, dict[str, str]]) -> str:
    figures = next(iter(columns.values()))
    rows = [[name, *(column[name] for column in columns.values())] for name in figures]
    return table([title, *columns], rows)


def restarts(rig: Rig, size_gib: int) -> str:
    columns = {f"{size_gib} GiB": _restart_figures(rig, size_gib * GIB)}
    return _side_by_side("dirty random 4 KiB blocks", columns)


def drains(rig: Rig) -> str:
    columns = {f"{48 * times} MiB": _drain_figures(rig, times) for times in (1, 10)}
    return _side_by_side("draining random 4 KiB blocks", columns)


CHECKS: dict[str, Callable[[Rig], str]] = {
    "restart-1x": lambda rig: restarts(rig, 1),
    "restart-10x": lambda rig: restarts(rig, 10),
    "drain": drains,
}
