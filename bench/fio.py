"""Runs fio, and reads its report."""

import configparser
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

MIB = 1 << 20
GIB = 1 << 30


@dataclass(frozen=True)
class Sample:
    """One run of one workload. What could not be measured is None."""

    mib_per_second: float
    total_bytes: int = 0
    seconds: float = 0
    median_us: float | None = None
    p99_us: float | None = None
    cpu_seconds_per_gib: float | None = None
    first_thread_seconds_per_gib: float | None = None
    peak_memory_mib: float | None = None


def md_workloads() -> dict[str, str]:
    """Returns the options of each job in workloads.fio."""
    jobs = configparser.ConfigParser()
    jobs.read(Path(__file__).with_name("workloads.fio"))
    return {
        name: " ".join(f"--{key}={value}" for key, value in jobs[name].items())
        for name in jobs.sections()
    }


def on_nbd(uri: str, options: str) -> Sample:
    return _run(["--ioengine=nbd", f"--uri={uri}", *options.split()])


def on_file(path: Path, options: str) -> Sample:
    return _run([*_direct(path), *options.split()])


def on_files(jobs: dict[Path, str]) -> Sample:
    """Runs a job on each file, all at once."""
    arguments: list[str] = []
    for path, options in jobs.items():
        arguments += ["--name=job", *_direct(path), *options.split()]
    return _run(arguments[1:])


def _direct(path: Path) -> list[str]:
    name = str(path).replace(":", "\\:")
    return ["--ioengine=libaio", "--direct=1", f"--filename={name}"]


def _run(arguments: list[str]) -> Sample:
    output = subprocess.check_output(
        ["fio", "--output-format=json", "--thread", "--group_reporting"]
        + ["--percentile_list=50:99", "--name=job", *arguments],
        text=True,
    )
    # The nbd engine greets before the report starts.
    job = json.loads(output[output.index("{") :])["jobs"][0]
    side = job["write"] if job["write"]["io_bytes"] else job["read"]
    latencies = [side["clat_ns"]]
    if "--fsync=1" in arguments:
        latencies.append(job["sync"]["lat_ns"])

    def microseconds(percent: int) -> float:
        key = f"{percent:f}"
        return sum(float(part["percentile"][key]) for part in latencies) / 1000

    return Sample(
        mib_per_second=side["bw_bytes"] / MIB,
        total_bytes=side["io_bytes"],
        seconds=max(job["read"]["runtime"], job["write"]["runtime"]) / 1000,
        median_us=microseconds(50),
        p99_us=microseconds(99),
    )
