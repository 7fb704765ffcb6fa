"""The reports' charts: lines, points, histograms and bars. Every label in them is escaped.

Each is markup to put straight into a page, so a report needs no script or library to draw it. Lines
and histograms are SVG. Stacked bars are HTML, in which long labels wrap and are not cut off.

A part of a chart that has a name or figures of its own is a *mark*. page.js lets the reader pick a
mark by mouse, touch or keyboard, and then shows the text of its titles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from otuclust.arrays import Floats

# Distinct for the common kinds of colour blindness, as far as eight colours can be.
PALETTE = ("#1f6fb2", "#e08a00", "#1b9e77", "#c8508f", "#56b4e9", "#b3321f", "#6a51a3", "#7b8794")
# The palette, with lighter tones for charts of more than eight parts.
COLOURS = (*PALETTE[:-1], "#f2c14e", "#8fd1b8", "#f0a6c8", "#b5a8d9", "#8c6d46", PALETTE[-1])

# An SVG chart's size and margins, in its own units. The page scales it.
_WIDTH, _HEIGHT = 560, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 74, 30, 14, 48
_LETTER_WIDTH = 8  # about the width of a character in a wide font

_MOST_TALL_BARS = 40  # more are drawn smaller, and in two columns where there is room
_LONGEST_LABEL = 200  # a part's name is repeated in each bar, so long ones would swell the page


@dataclass(frozen=True)
class Series:
    """One line, or one set of points, of a line chart."""

    name: str  # for the legend and the tooltip; may be empty
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "points", "both"] = "line"
    colour: str | None = None
    labels: Sequence[str] = ()  # written beside the points, where there is room
    band: tuple[ArrayLike, ArrayLike] | None = None  # a lower and an upper y, shaded between


def line_chart(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    *,
    log_x: bool = False,
    log_y: bool = False,
    y_from_zero: bool = True,
) -> Markup:
    """Draw lines or points. Points that fall on one pixel are drawn once, so the size is small."""
    xs = [np.asarray(one.x, float) for one in series]
    ys = [np.asarray(one.y, float) for one in series]
    bands = [np.asarray(edge, float) for one in series for edge in one.band or ()]
    frame = _Frame(
        _Axis.around(np.concatenate([[], *xs]), log_x),
        _Axis.around(np.concatenate([[], *ys, *bands]), log_y, y_from_zero),
    )
    colours = [one.colour or PALETTE[at % len(PALETTE)] for at, one in enumerate(series)]
    parts = frame.draw(x_label, y_label)
    for one, x, y, colour in zip(series, xs, ys, colours, strict=True):
        if one.band:
            lower, upper = map(frame.to_y, one.band)
            parts.append(_draw_band(frame.to_x(x), lower, upper, colour))
        parts.append(_draw_series(one, frame.to_x(x), frame.to_y(y), colour))
    named = [(one.name, colour) for one, colour in zip(series, colours, strict=True) if one.name]
    key, key_height = _legend(named if 1 < len(named) <= len(PALETTE) else [])
    return _svg([*parts, *key], _HEIGHT + key_height, f"{y_label} against {x_label}")


def point_chart(points: Floats, names: Sequence[str], x_label: str, y_label: str) -> Markup:
    """Draw named points, with one scale for both axes so that their distances are true."""
    room = np.array([_WIDTH - _LEFT - _RIGHT, _HEIGHT - _TOP - _BOTTOM])
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    reach = 0.55 * room * ((np.ptp(points, axis=0) / room).max() or 1 / _WIDTH)
    frame = _Frame(*map(_Axis.between, middle - reach, middle + reach))
    parts = frame.draw(x_label, y_label)
    for x, y, name in zip(frame.to_x(points[:, 0]), frame.to_y(points[:, 1]), names, strict=True):
        parts.append(
            f'<g class="point" data-mark="" transform="translate({x:.1f} {y:.1f})" '
            f'fill="{PALETTE[0]}"><title>{escape(name)}</title><circle r="5"/></g>'
        )
    return _svg(parts, _HEIGHT, f"{y_label} against {x_label}")


def histogram(
    edges: ArrayLike, heights: ArrayLike, x_label: str, y_label: str, names: Sequence[str] = ()
) -> Markup:
    """Draw bins as `numpy.histogram` returns them: one more edge than heights.

    A bin is called by its edges, unless it has one of `names`.
    """
    bounds, counts = np.asarray(edges, float), np.asarray(heights, float)
    frame = _Frame(_Axis.around(bounds), _Axis.around(counts, from_zero=True))
    parts, xs = frame.draw(x_label, y_label), frame.to_x(bounds)
    for at, top in enumerate(frame.to_y(counts)):
        name = names[at] if names else f"{bounds[at]:.4g} to {bounds[at + 1]:.4g}"
        width, height = max(xs[at + 1] - xs[at] - 1, 1), max(_HEIGHT - _BOTTOM - top, 1)
        if counts[at]:
            box = _box(xs[at], top, width, height, PALETTE[0], f"{name}: {counts[at]:,.10g}")
            parts.append(f'<g data-mark="">{box}</g>')
    return _svg(parts, _HEIGHT, f"{y_label} by {x_label}")


def stacked_bar_chart(
    labels: Sequence[str],
    parts: Sequence[str],
    values: ArrayLike,
    value_label: str,
    *,
    colours: Sequence[str] = COLOURS,
    as_shares: bool = False,
) -> Markup:
    """Draw a bar for each label from its row of `values`, which has a column for each part.

    With `as_shares` all bars are equally long. A piece of a bar takes about 80 bytes, so draw a few
    hundred bars at most.
    """
    table = np.asarray(values, float).reshape(len(labels), len(parts))
    totals = table.sum(axis=1)
    key = [(part[:_LONGEST_LABEL], colours[at % len(colours)]) for at, part in enumerate(parts)]
    longest = totals.max(initial=0)
    row = Markup("<div data-mark><span>{}</span><div>{}</div><b>{:,.0f}</b></div>")
    rows = Markup().join(
        row.format(label[:_LONGEST_LABEL], _bar(key, own, total if as_shares else longest), total)
        for label, own, total in zip(labels, table.tolist(), totals, strict=True)
    )
    entry = Markup('<li><i style="background:{}"></i>{}</li>')
    entries = Markup().join(entry.format(colour, name) for name, colour in key)
    # Each row is laid out on its own, so that a page or column can end after any of them.
    widths = max(map(len, labels), default=0), len(f"{longest:,.0f}")
    return Markup(
        '<ul class="bars-key">{}</ul><div class="bars{}" style="--label:{}ch;--total:{}ch" '
        'role="group" aria-label="{}">{}</div>'
    ).format(entries, " many" * (len(labels) > _MOST_TALL_BARS), *widths, value_label, rows)


def _bar(key: list[tuple[str, str]], values: list[float], full_width: float) -> Markup:
    piece, total = Markup('<i style="width:{:.2%};background:{}" title="{}"></i>'), sum(values)
    return Markup().join(
        piece.format(value / full_width, colour, f"{name}: {value:,.0f} ({percent(value / total)})")
        for (name, colour), value in zip(key, values, strict=True)
        if value
    )


def percent(share: float, decimals: int = 1) -> str:
    """Format a share, without rounding one that is not zero down to 0%."""
    smallest = 10.0**-decimals
    return f"<{smallest:g}%" if 0 < 100 * share < smallest / 2 else f"{share:.{decimals}%}"


# The parts of an SVG chart


@dataclass(frozen=True)
class _Axis:
    """The range of an axis, which ends on round numbers, and its ticks."""

    low: float
    high: float
    ticks: list[float]
    log: bool = False

    @classmethod
    def around(cls, values: Floats, log: bool = False, from_zero: bool = False) -> "_Axis":
        values = values[np.isfinite(values) & ((values > 0) | (not log))]
        low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
        if log:
            first = math.floor(math.log10(low))
            last = max(math.ceil(math.log10(high)), first + 1)
            powers = range(first, last + 1, 1 + (last - first) // 7)
            return cls(10.0**first, 10.0**last, [10.0**power for power in powers], log=True)
        # About six steps of 1, 2 or 5 times a power of ten. Whole numbers get whole steps.
        low = min(low, 0) if from_zero else low
        span = high - low if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1.0
        magnitude = 10.0 ** math.floor(math.log10(span / 6))
        step = next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude >= span / 6.001)
        step = max(step, 1.0) if span >= 1 and not (values % 1).any() else step
        first = math.floor(low / step + 1e-9)
        last = max(math.ceil(high / step - 1e-9), first + 1)
        return cls(first * step, last * step, [at * step for at in range(first, last + 1)])

    @classmethod
    def between(cls, low: float, high: float) -> "_Axis":
        """Return an axis with exactly this range."""
        ticks = cls.around(np.array([low, high])).ticks
        return cls(low, high, [tick for tick in ticks if low <= tick <= high])

    def share(self, values: ArrayLike) -> Floats:
        """Return how far along the axis the values lie, from 0 to 1."""
        scale = np.log10 if self.log else np.asarray
        with np.errstate(divide="ignore", invalid="ignore"):
            return (scale(values) - scale(self.low)) / (scale(self.high) - scale(self.low))


@dataclass(frozen=True)
class _Frame:
    """Two axes. They turn values into positions, where y runs downwards."""

    x: _Axis
    y: _Axis

    def to_x(self, values: ArrayLike) -> Floats:
        return _LEFT + self.x.share(values) * (_WIDTH - _LEFT - _RIGHT)

    def to_y(self, values: ArrayLike) -> Floats:
        return _HEIGHT - _BOTTOM - self.y.share(values) * (_HEIGHT - _TOP - _BOTTOM)

    def draw(self, x_label: str, y_label: str) -> list[str]:
        floor, parts = _HEIGHT - _BOTTOM, []
        for tick, y in zip(self.y.ticks, self.to_y(self.y.ticks), strict=True):
            parts.append(f'<path stroke="#dde3ea" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
            parts.append(_text(_LEFT - 6, y + 4, _tick_label(tick), "end"))
        for tick, x in zip(self.x.ticks, self.to_x(self.x.ticks), strict=True):
            parts.append(f'<path stroke="#dde3ea" d="M{x:.1f} {floor}v5"/>')
            parts.append(_text(x, floor + 19, _tick_label(tick)))
        parts.append(_text((_LEFT + _WIDTH - _RIGHT) / 2, floor + 40, x_label))
        turned = _text(-(_TOP + floor) / 2, 15, y_label)
        return [*parts, f'<g transform="rotate(-90)">{turned}</g>']


def _draw_series(series: Series, x: Floats, y: Floats, colour: str) -> str:
    """Draw a series at these positions. A label that would cover an earlier one is left out."""
    points = np.column_stack([x, y])
    parts = [f"<title>{escape(series.name)}</title>"] if series.name else []
    written: list[tuple[float, float]] = []
    for (left, top), label in zip(points, series.labels, strict=False):
        if any(
            abs(left - x) < _LETTER_WIDTH * len(label) and abs(top - y) < 14 for x, y in written
        ):
            continue
        written.append((left, top))
        anchor, gap = (
            ("end", -7) if left + _LETTER_WIDTH * len(label) > _WIDTH - 10 else ("start", 7)
        )
        parts.append(_text(left + gap, max(top - 7, 11), label, anchor))

    points = points[np.isfinite(points).all(axis=1)]
    on_new_pixel = np.diff(points.round(), axis=0, prepend=np.nan).any(axis=1)
    points = points[on_new_pixel]
    if series.style != "points":
        path = " ".join(f"{left:.1f},{top:.1f}" for left, top in points)
        stroke = f'fill="none" stroke="{escape(colour)}" stroke-width="2"'
        parts.append(f'<polyline points="{path}" {stroke}/>')
    if series.style in ("points", "both") or len(points) == 1:
        parts += [f'<circle cx="{left:.1f}" cy="{top:.1f}" r="4"/>' for left, top in points]
    mark = ' data-mark=""' if series.name else ""
    return f'<g fill="{escape(colour)}"{mark}>{"".join(parts)}</g>'


def _draw_band(x: Floats, lower: Floats, upper: Floats, colour: str) -> str:
    outline = zip([*x, *x[::-1]], [*lower, *upper[::-1]], strict=True)
    points = " ".join(f"{left:.0f},{top:.0f}" for left, top in outline)
    return f'<polygon points="{points}" fill="{escape(colour)}" fill-opacity=".2"/>'


def _legend(entries: list[tuple[str, str]]) -> tuple[list[str], int]:
    """Return the parts of a legend below the chart, and its height."""
    parts, left, row = [], _LEFT, 0
    for name, colour in entries:
        shown = name if len(name) <= 40 else f"{name[:19]}…{name[-20:]}"
        width = 34 + _LETTER_WIDTH * len(shown)
        if left > _LEFT and left + width > _WIDTH:
            left, row = _LEFT, row + 1
        top = _HEIGHT + 20 * row + 4
        parts += [_box(left, top, 12, 12, colour, name)]
        parts += [_text(left + 17, top + 11, shown, "start")]
        left += width
    return ['<g class="legend">', *parts, "</g>"], 20 * (row + 1) if entries else 0


def _tick_label(value: float) -> str:
    for size, letter, least in ((1e9, "G", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
        if abs(value) >= least:
            return f"{value / size:.6g}{letter}"
    return f"{value:,.6g}"


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _box(x: float, y: float, width: float, height: float, colour: str, tip: str) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{max(height, 0):.1f}"'
    return f'<rect {place} fill="{escape(colour)}"><title>{escape(tip)}</title></rect>'


def _svg(parts: list[str], height: int, description: str) -> Markup:
    return Markup(
        f'<svg xmlns="http://www.w3.org/2000/svg" class="chart" viewBox="0 0 {_WIDTH} {height}" '
        f'font-family="system-ui, sans-serif" font-size="13" role="img" '
        f'aria-label="{escape(description)}">{"".join(parts)}</svg>'
    )
