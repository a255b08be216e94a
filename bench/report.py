"""Results as Markdown tables."""

from collections.abc import Iterable, Sequence

from comparison import Outcome


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(value: float | None) -> str:
    """Shows three significant digits, or all that stand before the point."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def _verdict(outcome: Outcome) -> str:
    goal = outcome.comparison.goal
    if goal is None:
        return ""
    if outcome.ratio < goal.at_least:
        return f"**below the floor of {goal.at_least:g}**"
    if outcome.ratio < goal.aim:
        return f"over {goal.at_least:g}, short of {goal.aim:g}"
    return f"meets {goal.aim:g}"


def comparison_table(outcomes: Iterable[Outcome]) -> str:
    """Each pair of figures is nbdraid's and then the peer's."""

    def row(outcome: Outcome) -> list[str]:
        samples = (outcome.ours, outcome.peer)
        return [
            outcome.comparison.title,
            outcome.peer_label,
            f"**{outcome.ratio:.2f}**",
            _verdict(outcome),
            " / ".join(number(sample.mib_per_second) for sample in samples),
            " / ".join(number(sample.median_us) for sample in samples),
            " / ".join(number(sample.p99_us) for sample in samples),
            " / ".join(number(sample.cpu_seconds_per_gib) for sample in samples),
            number(outcome.ours.first_thread_seconds_per_gib),
        ]

    header = ["workload", "beside", "ratio", "goal", "MiB/s", "median µs"]
    header += ["99% µs", "CPU s/GiB", "of that, the engine's thread"]
    return table(header, map(row, outcomes))
