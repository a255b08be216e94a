"""The benchmark's command line."""

import argparse
import dataclasses
import fnmatch
import json
import signal
import subprocess
import tempfile
from pathlib import Path

import cache
import chart
import journal_cost
import rebuild
import report
import scale
import slow_disks
import speed
import write_back
from comparison import Comparison, Outcome, compete
from fio import Sample
from servers import Rig

_ROOT = Path(__file__).resolve().parents[1]
_CHECKS = scale.CHECKS | write_back.CHECKS | cache.CHECKS


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench/run", description="Runs nbdraid beside its peers."
    )
    add = parser.add_argument
    add("rows", nargs="*", default=["*"], help="names or patterns; all by default")
    add("--list", action="store_true", help="print the rows' names")
    add("--seconds", type=float, default=2, help="of each timed run (2)")
    add("--rounds", type=int, default=3, help="runs of each contender (3)")
    add("--dir", type=Path, default="/var/tmp", help="where to put files (/var/tmp)")
    add("--programs", type=Path, help="use nbdraid from this folder, and build nothing")
    add(
        "--record", type=Path, help="merge the ratios into this file, and show them all"
    )
    add("--chart", type=Path, help="draw the ratios that have a goal in this SVG file")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or arguments.seconds <= 0:
        parser.error("--rounds and --seconds must be above 0")
    return arguments


def _merge(record: Path, new: list[Outcome], known: list[Comparison]) -> list[Outcome]:
    saved = json.loads(record.read_text()) if record.exists() else {}
    for outcome in new:
        samples = map(dataclasses.asdict, (outcome.ours, outcome.peer))
        saved[outcome.comparison.name] = [outcome.peer_label, *samples]
    record.write_text(json.dumps(saved, indent=1))
    return [
        Outcome(comparison, Sample(**entry[1]), entry[0], Sample(**entry[2]))
        for comparison in known
        if (entry := saved.get(comparison.name))
    ]


def _run(arguments: argparse.Namespace, folder: Path) -> None:
    programs = arguments.programs or _ROOT / "bazel-bin"
    rig = Rig(programs.absolute(), folder, arguments.seconds)

    def is_wanted(name: str) -> bool:
        return any(fnmatch.fnmatch(name, pattern) for pattern in arguments.rows)

    known = journal_cost.comparisons(rig) + speed.comparisons(rig)
    known += rebuild.comparisons(rig)
    known += slow_disks.comparisons(rig, is_wanted) + cache.comparisons(rig)
    names = [*(comparison.name for comparison in known), *_CHECKS]
    for pattern in arguments.rows:
        if not fnmatch.filter(names, pattern):
            raise SystemExit(f"bench/run: no row is called {pattern}; see --list")
    if arguments.list:
        print(*filter(is_wanted, names), sep="\n")
        return
    if arguments.programs is None:
        subprocess.run([_ROOT / "scripts/build"], check=True)

    outcomes = [compete(row, arguments.rounds) for row in known if is_wanted(row.name)]
    if arguments.record:
        outcomes = _merge(arguments.record, outcomes, known)
    if outcomes:
        print(report.comparison_table(outcomes), end="\n\n", flush=True)
    with_goals = [outcome for outcome in outcomes if outcome.comparison.goal]
    if arguments.chart and with_goals:
        arguments.chart.write_text(chart.draw(with_goals))
    for name, check in _CHECKS.items():
        if is_wanted(name):
            print(check(rig), end="\n\n", flush=True)


def main() -> None:
    arguments = _parse_arguments()
    # Unwind, so that servers are stopped and files removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=arguments.dir) as folder:
        _run(arguments, Path(folder).absolute())


if __name__ == "__main__":
    main()
