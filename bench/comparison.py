"""Runs contenders in turn, and keeps the best run of each."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

from fio import Sample


@dataclass(frozen=True)
class Contender:
    label: str
    run: Callable[[], Sample]


@dataclass(frozen=True)
class Goal:
    """Ratios of our rate to the peer's."""

    at_least: float
    aim: float


@dataclass(frozen=True)
class Comparison:
    name: str
    title: str
    ours: Callable[[], Sample]
    peers: list[Contender]  # The fastest of them counts.
    goal: Goal | None = None


@dataclass(frozen=True)
class Outcome:
    comparison: Comparison
    ours: Sample
    peer_label: str
    peer: Sample

    @property
    def ratio(self) -> float:
        return self.ours.mib_per_second / self.peer.mib_per_second


def compete(comparison: Comparison, rounds: int) -> Outcome:
    contenders = [Contender("nbdraid", comparison.ours), *comparison.peers]
    runs: list[tuple[Contender, Sample]] = []
    for contender in contenders * rounds:
        sample = contender.run()
        runs.append((contender, sample))
        rate = f"{sample.mib_per_second:.1f} MiB/s"
        print(f"{comparison.name}: {contender.label}: {rate}", file=sys.stderr)
    runs.sort(key=lambda run: -run[1].mib_per_second)
    ours = next(sample for who, sample in runs if who is contenders[0])
    peer, best = next(run for run in runs if run[0] is not contenders[0])
    return Outcome(comparison, ours, peer.label, best)
