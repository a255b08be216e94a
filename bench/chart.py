"""Draws ratios as an SVG bar chart."""

import math
from collections.abc import Sequence
from html import escape

from comparison import Outcome

_WIDTH = 860
_LEFT = 440
_PLOT = 370
_TOP = 62
_ROW = 26
_MAX_RATIO = 6


def _text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(content)}</text>'


def _bar(outcome: Outcome, y: int, scale: float) -> list[str]:
    length = min(outcome.ratio * scale, _PLOT)
    colour = "#2a6fb0" if outcome.ratio >= 1 else "#8fb2d4"
    peer = f'<tspan fill="#667" dx="6">vs {escape(outcome.peer_label)}</tspan>'
    title = escape(outcome.comparison.title)
    return [
        f'<text x="{_LEFT - 10}" y="{y + 14}" text-anchor="end">{title}{peer}</text>',
        f'<rect x="{_LEFT}" y="{y}" width="{length:.0f}" height="18" fill="{colour}"/>',
        _text(_LEFT + length + 6, y + 14, f"{outcome.ratio:.2f}×", 'font-weight="600"'),
    ]


def draw(outcomes: Sequence[Outcome]) -> str:
    top_ratio = min(_MAX_RATIO, math.ceil(max(outcome.ratio for outcome in outcomes)))
    scale = _PLOT / top_ratio
    bottom = _TOP + _ROW * len(outcomes)
    heading = "nbdraid's throughput as a multiple of its peer's"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" '
        f'height="{bottom + 30}" font-family="sans-serif" font-size="13" fill="#223">',
        f"<title>{escape(heading)}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        _text(16, 24, heading, 'font-size="16" font-weight="600"'),
        _text(
            16, 44, "RAID 5, 4 members, journalled. Longer is better.", 'fill="#667"'
        ),
    ]
    for ratio in range(top_ratio + 1):
        x = _LEFT + ratio * scale
        colour = "#889" if ratio == 1 else "#dde"
        parts.append(f'<path d="M{x:.0f} {_TOP - 6}V{bottom}" stroke="{colour}"/>')
        parts.append(_text(x, bottom + 16, f"{ratio}×", 'text-anchor="middle"'))
    for index, outcome in enumerate(outcomes):
        parts += _bar(outcome, _TOP + index * _ROW, scale)
    return "\n".join([*parts, "</svg>\n"])
