"""nbdraid beside Linux md, with members as slow as spinning disks."""

import functools
import subprocess
from pathlib import Path

import fio
from comparison import Comparison, Contender, Goal
from fio import MIB, Sample
from servers import Rig

_IOPS = 200
_DEVICE_BYTES = 256 * MIB
_SETTINGS = (("write-through", 256), ("write-back", 256), ("write-back", 4096))
_MD_ATTEMPTS = 3


def _ours(rig: Rig, mode: str, rows: int, job: str, *settings: str) -> Sample:
    settings = (f"journal_mode={mode}", f"stripe_cache_size={rows}", *settings)
    options = [f"--set={setting}" for setting in settings]
    journal, *files = rig.disks(*[_DEVICE_BYTES] * 5)
    with (
        rig.slow_disks(files, _IOPS) as members,
        rig.create(5, members, journal, *options) as array,
    ):
        sample = array.measure(f"{job} --end_fsync=1")
        # As with md, the time to stop does not count. This saves waiting for it.
        array.kill()
        return sample


def _md(mode: str, rows: int, workload: str) -> Sample:
    case = f"{mode}/{rows}/{workload}"
    command = [str(Path(__file__).with_name("md-baseline")), str(_IOPS), case]
    for _ in range(_MD_ATTEMPTS):  # md sometimes hangs.
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        if run.returncode == 0:
            *_figures, kib_per_second, _iops, median, p99 = run.stdout.split()
            rate = int(kib_per_second) / 1024
            return Sample(rate, median_us=float(median), p99_us=float(p99))
    raise SystemExit(f"md-baseline failed on {case}")


def comparisons(rig: Rig) -> list[Comparison]:
    jobs = fio.md_workloads()

    def row(mode: str, rows: int, workload: str) -> Comparison:
        return Comparison(
            f"md-{mode}-{rows}-{workload}",
            f"{workload}, {mode}, {rows} rows",
            functools.partial(_ours, rig, mode, rows, jobs[workload]),
            [Contender("Linux md", functools.partial(_md, mode, rows, workload))],
            Goal(1.0, 1.5),
        )

    def burst(rows: int) -> Comparison:
        raised = "dirty_limit=64M"
        return Comparison(
            f"md-burst-{rows}",
            f"rand-4k, write-back, {rows} rows, {raised}",
            functools.partial(_ours, rig, "write-back", rows, jobs["rand-4k"], raised),
            row("write-back", rows, "rand-4k").peers,
            Goal(3.0, 10.0),
        )

    plain = [row(mode, rows, name) for mode, rows in _SETTINGS for name in jobs]
    return [*plain, burst(256), burst(4096)]
