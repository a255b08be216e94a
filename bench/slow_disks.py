"""nbdraid beside Linux md, with members as slow as spinning disks."""

import collections
import functools
import subprocess
import sys
from collections.abc import Callable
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


class _Md:
    """Runs all the wanted cases in one guest, and hands out their results."""

    def __init__(self) -> None:
        self.wanted: list[str] = []
        self._unread: dict[str, list[Sample]] = collections.defaultdict(list)

    def sample(self, case: str) -> Sample:
        for _ in range(_MD_ATTEMPTS):  # md sometimes hangs.
            if not self._unread[case]:
                self._run(self.wanted[self.wanted.index(case) :])
            if self._unread[case]:
                return self._unread[case].pop()
        raise SystemExit(f"md-baseline failed on {case}")

    def _run(self, cases: list[str]) -> None:
        command = [str(Path(__file__).with_name("md-baseline")), str(_IOPS), *cases]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        print(run.stdout, file=sys.stderr)
        for words in map(str.split, run.stdout.splitlines()):
            if words and words[0] in cases:
                kib_per_second, _iops, median, p99 = map(float, words[-4:])
                sample = Sample(kib_per_second / 1024, median_us=median, p99_us=p99)
                self._unread[words[0]].append(sample)


def comparisons(rig: Rig, is_wanted: Callable[[str], bool]) -> list[Comparison]:
    jobs = fio.md_workloads()
    md = _Md()

    def row(mode: str, rows: int, workload: str, burst: bool = False) -> Comparison:
        case = f"{mode}/{rows}/{workload}"
        name = f"md-burst-{rows}" if burst else f"md-{mode}-{rows}-{workload}"
        settings = ["dirty_limit=64M"] if burst else []
        if is_wanted(name):
            md.wanted.append(case)
        return Comparison(
            name,
            ", ".join([workload, mode, f"{rows} rows", *settings]),
            functools.partial(_ours, rig, mode, rows, jobs[workload], *settings),
            [Contender("Linux md", functools.partial(md.sample, case))],
            Goal(3.0, 10.0) if burst else Goal(1.0, 1.5),
        )

    return [
        *(row(mode, rows, name) for mode, rows in _SETTINGS for name in jobs),
        *(row("write-back", rows, "rand-4k", burst=True) for rows in (256, 4096)),
    ]
