"""The stages behind scripts/test, and the count of their results."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree

import lint
import sources

_PROGRAMS = ["//:nbdraid", "//:nbdraidd", "//:nbdraid-crashtest"]
_SYMBOLIZER = "/usr/bin/llvm-symbolizer-19"


class Outcome(Enum):
    PASSED = auto()
    FAILED = auto()
    SKIPPED = auto()


@dataclass(frozen=True)
class Result:
    name: str
    outcome: Outcome


def read_junit(report: Path) -> Iterator[Result]:
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname', '')}.{case.get('name')}"
        marks = {child.tag for child in case}
        if marks & {"failure", "error"}:
            yield Result(name, Outcome.FAILED)
        elif "skipped" in marks or case.get("status") == "notrun":
            yield Result(name, Outcome.SKIPPED)
        else:
            yield Result(name, Outcome.PASSED)


def with_exit_status(name: str, succeeded: bool, cases: list[Result]) -> list[Result]:
    """Adds a failure that no case shows, such as a leak or a build error."""
    if succeeded or any(case.outcome is Outcome.FAILED for case in cases):
        return cases
    return [*cases, Result(name, Outcome.FAILED)]


def read_bazel_events(events: Path) -> Iterator[Result]:
    for event in map(json.loads, events.read_text().splitlines()):
        if run := event.get("testResult"):
            cases = [
                case
                for output in run.get("testActionOutput", [])
                if output["name"] == "test.xml"
                for case in read_junit(Path(unquote(urlparse(output["uri"]).path)))
            ]
            label = event["id"]["testResult"]["label"]
            yield from with_exit_status(label, run["status"] == "PASSED", cases)


def run_lint(_: Path) -> list[Result]:
    files = sources.all_files()
    return [
        Result(name, Outcome.PASSED if check(files) else Outcome.FAILED)
        for name, check in lint.CHECKS.items()
    ]


def run_unit(scratch: Path) -> list[Result]:
    events = scratch / "events.json"
    events.touch()
    status = subprocess.call(
        ["bazel", "test", "--config=asan", "--keep_going", "//..."]
        + [f"--build_event_json_file={events}"]
    )
    return with_exit_status("bazel test", status == 0, list(read_bazel_events(events)))


def run_e2e(scratch: Path) -> list[Result]:
    if subprocess.call(["bazel", "build", "--config=asan", *_PROGRAMS]) != 0:
        return [Result("building the programs", Outcome.FAILED)]

    # A server in the background has nobody to see it die, so every process
    # leaves its sanitizer's report here, whichever user it runs as.
    reports = scratch / "sanitizer"
    reports.mkdir()
    reports.chmod(0o1777)
    scratch.chmod(0o711)
    options = f"log_path={reports}/report:external_symbolizer_path={_SYMBOLIZER}"
    junit = scratch / "junit.xml"
    status = subprocess.call(
        [sys.executable, "-m", "pytest", "-q", "-rfEs", "--durations=10"]
        + ["--numprocesses=3", "--dist=loadgroup", f"--junitxml={junit}", "tests/e2e"],
        env=os.environ
        | {
            "NBDRAID_BIN": str(Path("bazel-asan-bin").resolve()),
            "ASAN_OPTIONS": options,
            "UBSAN_OPTIONS": f"{options}:print_stacktrace=1",
        },
    )
    results = list(read_junit(junit)) if junit.exists() else []
    for report in sorted(reports.iterdir()):
        print(report.read_text(errors="replace"))
        results.append(Result(f"sanitizer {report.name}", Outcome.FAILED))
    return with_exit_status("pytest", status == 0, results)


_STAGES: dict[str, Callable[[Path], list[Result]]] = {
    "lint": run_lint,
    "unit": run_unit,
    "e2e": run_e2e,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/test")
    parser.add_argument("stages", nargs="*", help=", ".join(_STAGES))
    stages = parser.parse_args().stages or list(_STAGES)
    if unknown := set(stages) - set(_STAGES):
        parser.error(f"no stage is called {unknown.pop()}")

    results: list[Result] = []
    with tempfile.TemporaryDirectory(prefix="nbdraid-test-") as scratch:
        for stage in stages:
            print(f"== {stage}", flush=True)
            start = time.monotonic()
            results += _STAGES[stage](Path(scratch))
            print(f"== {stage} took {time.monotonic() - start:.0f} s", flush=True)

    names = {o: [r.name for r in results if r.outcome is o] for o in Outcome}
    for name in names[Outcome.FAILED]:
        print(f"FAILED {name}")
    if names[Outcome.SKIPPED]:
        print(f"{len(names[Outcome.SKIPPED])} skipped")
    print(f"{len(names[Outcome.PASSED])} passed, {len(names[Outcome.FAILED])} failed")
    return 1 if names[Outcome.FAILED] else 0


if __name__ == "__main__":
    sys.exit(main())
