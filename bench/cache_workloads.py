"""Seeded traces for read caches, in the form that fio replays."""

import itertools
import random
from collections.abc import Callable, Iterator
from pathlib import Path

from fio import GIB, MIB

CACHE_BYTES = 128 * MIB
VOLUME_BYTES = GIB
REQUEST_BYTES = 16 * 1024
REQUESTS = 48_000
_PLACES = VOLUME_BYTES // REQUEST_BYTES

Trace = Iterator[tuple[str, int]]  # "read" or "write", and a place.


def _shuffled(dice: random.Random) -> list[int]:
    return dice.sample(range(_PLACES), _PLACES)


def _zipf(dice: random.Random, count: int) -> list[int]:
    """The nth most popular place gets 1/n of the first's requests."""
    weights = list(itertools.accumulate(1 / n for n in range(1, _PLACES + 1)))
    return dice.choices(_shuffled(dice), cum_weights=weights, k=count)


def _skewed(dice: random.Random) -> Trace:
    return (("read", place) for place in _zipf(dice, REQUESTS))


def _mixed(dice: random.Random) -> Trace:
    for place in _zipf(dice, REQUESTS):
        yield "write" if dice.random() < 0.3 else "read", place


def _scanned(dice: random.Random) -> Trace:
    """Every other read is part of a scan in no order, as by a backup of files."""
    for pair in zip(_zipf(dice, REQUESTS // 2), _shuffled(dice)):
        yield from (("read", place) for place in pair)


def _shifting(dice: random.Random) -> Trace:
    """A hot set of half the cache's size, which is replaced twice."""
    for _ in range(3):
        hot = _shuffled(dice)[: CACHE_BYTES // 2 // REQUEST_BYTES]
        yield from (("read", place) for place in dice.choices(hot, k=REQUESTS // 3))


WORKLOADS: dict[str, Callable[[random.Random], Trace]] = {
    "skewed": _skewed,
    "mixed": _mixed,
    "scanned": _scanned,
    "shifting": _shifting,
}


def write_log(workload: str, path: Path) -> None:
    lines = ["fio version 2 iolog", "volume add", "volume open"]
    lines += [
        f"volume {action} {place * REQUEST_BYTES} {REQUEST_BYTES}"
        for action, place in WORKLOADS[workload](random.Random(1))
    ]
    path.write_text("\n".join([*lines, "volume close", ""]))
