"""Rebuilding an idle array, beside copying its devices."""

import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import fio
from comparison import Comparison, Contender, Goal
from fio import MIB, Sample
from servers import Device, Rig

_MEMBER_BYTES = 512 * MIB
# Adding a disk takes half a second whatever its size, and a tenth must outweigh that.
_LARGER_MEMBER_BYTES = 2048 * MIB
_STREAM = "--bs=1m --iodepth=4"


def _rebuild(rig: Rig, devices: Sequence[Device]) -> Sample:
    """Rebuilds the last of four members from the others."""
    *members, spare = devices
    with (
        rig.sparse_files(64 * MIB) as (journal,),
        rig.create(5, [*members, "missing"], journal) as array,
    ):
        rig.nbdraid("--zero-superblock", spare, check=False)
        start = time.monotonic()
        rig.nbdraid("md0", "--add", spare)
        rig.nbdraid("--wait", "md0", check=False)
        seconds = time.monotonic() - start
        if array.get("degraded") != "0":
            raise SystemExit("the rebuild did not finish")
        return Sample(int(array.get("component_size")) / 1024 / seconds)


def _protect_a_tenth(rig: Rig, devices: Sequence[Device]) -> Sample:
    """Times a rebuild until the last tenth, which alone is in use, is protected."""
    *members, spare = devices
    rig.nbdraid("--zero-superblock", *devices, check=False)
    with (
        rig.sparse_files(64 * MIB) as (journal,),
        rig.create(5, [*members, "missing"], journal, in_use=False) as array,
    ):
        array.measure(f"--rw=write --offset=90% --offset_align=3m {_STREAM} --end_fsync=1")
        start = time.monotonic()
        rig.nbdraid("md0", "--add", spare)
        while array.get("unprotected_data") != "0":
            time.sleep(0.01)
        seconds = time.monotonic() - start
        return Sample(int(array.get("component_size")) / 1024 / seconds)


def comparisons(rig: Rig) -> list[Comparison]:
    def files() -> list[Path]:
        return rig.disks(*[_MEMBER_BYTES] * 4)

    def on_slow_disks(
        job: Callable[[Rig, Sequence[Device]], Sample], size: int
    ) -> Callable[[], Sample]:
        def run() -> Sample:
            with rig.slow_disks(rig.disks(*[size] * 4), iops=200) as disks:
                return job(rig, disks)

        return run

    def copy_slow() -> Sample:
        with rig.slow_disks(files()[-2:], iops=200) as disks:
            start = time.monotonic()
            options = ["--request-size=1048576", "--no-extents", "--flush"]
            subprocess.run(["nbdcopy", *options, *disks], check=True)
            return Sample(_MEMBER_BYTES / MIB / (time.monotonic() - start))

    def stream() -> Sample:
        jobs = {path: f"--rw=read {_STREAM}" for path in files()}
        jobs[files()[-1]] = f"--rw=write --end_fsync=1 {_STREAM}"
        return Sample(_MEMBER_BYTES / MIB / fio.on_files(jobs).seconds)

    return [
        Comparison(
            "rebuild-disks",
            "rebuild, each member a disk of 150 MB/s",
            on_slow_disks(_rebuild, _MEMBER_BYTES),
            [Contender("nbdcopy", copy_slow)],
            Goal(0.8, 0.8),
        ),
        Comparison(
            "rebuild-tenth",
            "rebuild until the tenth that is in use is protected",
            on_slow_disks(_protect_a_tenth, _LARGER_MEMBER_BYTES),
            [Contender("all of it", on_slow_disks(_rebuild, _LARGER_MEMBER_BYTES))],
            Goal(7.0, 10.0),
        ),
        Comparison(
            "rebuild-files",
            "rebuild, all members on one disk",
            lambda: _rebuild(rig, files()),
            [Contender("fio: 3 read, 1 written", stream)],
            Goal(0.8, 0.8),
        ),
    ]
